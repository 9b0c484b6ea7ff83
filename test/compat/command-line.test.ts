import { expect } from 'chai';
import fc from 'fast-check';
import { parseCommandLine, SUBCOMMANDS, wholeOption } from '../../src/compat/command-line.js';
import { helpText } from '../../src/compat/help.js';
import { expectError } from '../support/errors.js';
import { fuzz, mangled } from '../support/fuzz.js';

const parse = (text: string) => parseCommandLine(text.split(' '));

describe("redis-cli's command line", () => {
  it('means the same with its options in any order, and the words before or after them', () => {
    const options = [
      '--cluster rebalance',
      '-a -dash',
      '--tls',
      '-p 1',
      '--cluster-weight a=1 b=.5',
      '--cluster-yes',
    ];
    const expected = parse(`${options.join(' ')} host 7000`);
    expect(expected).to.deep.include({
      subcommand: 'rebalance',
      words: ['host', '7000'],
      weights: ['a=1', 'b=.5'],
    });
    expect(expected.values.get('-a')).to.equal('-dash');
    fc.assert(
      fc.property(fc.shuffledSubarray([...options, 'host 7000'], { minLength: 7 }), (pieces) => {
        expect(parse(pieces.join(' '))).to.deep.equal(expected);
      }),
    );
  });

  it("takes Valkey's spellings", () => {
    const old =
      '--cluster-slave --cluster-master-id x --cluster-only-masters --cluster-use-empty-masters --cluster-fix-with-unreachable-masters';
    const renamed = old
      .replace('slave', 'replica')
      .replaceAll('masters', 'primaries')
      .replace('master', 'primary');
    expect(parse(`--cluster fix ${renamed}`)).to.deep.equal(parse(`--cluster fix ${old}`));
  });

  it('takes every option that its help names', () => {
    const named = helpText().match(/(?<=\s)--?(?!cluster\s)[a-z\d][\w-]*/g) ?? [];
    expect(named.length).to.be.above(40);
    for (const option of named) parse(`--cluster check ${option} a=1`);
  });

  it('drops later runs of words, but keeps negative numbers and all that follows --', () => {
    expect(parse('--cluster create a b --cluster-yes c')).to.deep.include({
      words: ['a', 'b'],
      droppedWords: 1,
    });
    expect(parse('--cluster call a lrange k 0 -1').words.at(-1)).to.equal('-1');
    expect(parse('--cluster call a -- acl -x --tls').words).to.deep.equal([
      'a',
      'acl',
      '-x',
      '--tls',
    ]);
  });

  it('reads the digits of a number as C does, but refuses one that has none', async () => {
    const slots = (text: string) =>
      wholeOption(parse(`--cluster reshard --cluster-slots ${text}`), '--cluster-slots');
    expect([slots('1365.33'), slots('12\r')]).to.deep.equal([1365, 12]);
    for (const text of ['', 'many', '-1', '9'.repeat(400)])
      await expectError('bad-usage', () => slots(text));
  });

  it('repeats no password in an error', async () => {
    for (const text of [
      '--pass=s3cret',
      '-as3cret',
      '--cluster-from-pass=s3cret',
      '--cluster s3cret',
      '-a',
    ]) {
      const error = await expectError('bad-usage', () => parse(`--cluster check ${text}`));
      expect(error.message + error.remedy).not.to.include('s3cret');
    }
  });

  it('gives a subcommand or an error for any words', () => {
    const samples = [
      '-a x --cluster rebalance h:1 --cluster-weight a=1 b=2 -- y',
      '--cluster constructor -t',
    ];
    fuzz(mangled(samples), parse, ({ subcommand }) =>
      expect(Object.keys(SUBCOMMANDS)).to.include(subcommand),
    );
  });
});
