import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { parsePolicy, readPolicy } from '../../src/formats/hashing-policy.js';
import { PolicyGroups } from '../../src/analyze/policy-groups.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';
import { fuzz } from '../support/fuzz.js';

const DEFAULT = '.*{(?<tag>.*)}.*\n(?<tag>.*)';

/** Keys and tags are written one character a byte. */
function tagOf(policy: string, key: string) {
  return parsePolicy(policy, 'policy').match(Buffer.from(key, 'latin1'))?.tag.toString('latin1');
}

describe('hashing policies', () => {
  it('opens the sample, and takes the first rule that matches', async () => {
    const policy = await readPolicy('fixtures/hashing-policy.txt');
    expect(policy.match(Buffer.from('user:42:{x}'))).to.include({ rule: 1, slot: keySlot('42') });
    expect(policy.match(Buffer.from('a-user:42:{x}'))).to.include({ rule: 2, slot: keySlot('x') });
    expect(policy.match(Buffer.from('foo'))).to.include({ rule: 3, slot: 12182 });
  });

  it('reads a file as Windows saves it', async () => {
    const path = join(tempDir(), 'policy');
    writeFileSync(path, '\uFEFF# old(?<tag>)\r\n\r\n  #(?<tag>.) \r\n', 'utf16le');
    expect((await readPolicy(path)).patterns).to.deep.equal(['#(?<tag>.)']);
  });

  it('reads a version, and the JSON of Redis Enterprise', async () => {
    const { patterns } = await readPolicy('fixtures/hashing-policy.txt');
    const regexes = patterns.map((regex) => ({ regex }));
    for (const text of [
      readFileSync('fixtures/hashing-policy-v1.json', 'utf8'),
      ['# rct hashing policy, version 1', ...patterns].join('\n'),
      ['Version: 1', ...patterns].join('\n'),
      JSON.stringify(patterns, null, 2),
      JSON.stringify(regexes),
      ['```json', '// Copied', JSON.stringify(regexes), '```'].join('\n'),
      ['```', ...patterns, '```'].join('\n'),
      JSON.stringify({ uid: 1, version: '7.4.0', shard_key_regex: regexes }, null, 2),
    ]) {
      expect(parsePolicy(text, 'policy').patterns, text).to.deep.equal(patterns);
    }
    expect(tagOf('["\'](?<tag>\\w+)', '"a')).to.equal('a');
    for (const [text, cause] of [
      ['\n# rct hashing policy, version 2\n(?<tag>.*)', /line 2: .*version 2/],
      ['{"version": 2, "rules": ["(?<tag>.*)"]}', /version 2/],
      ['["(?<tag>.*)", "a"]', /rule 2: .*no group/],
      ['["(?<tag>\\d)"]', /not valid JSON/],
      ['{"rule": "(?<tag>.*)"}', /not a list of rules/],
    ] as const) {
      expect((await expectError('bad-policy', () => tagOf(text, ''))).message).to.match(cause);
    }
  });

  it('matches bytes as PCRE does', () => {
    const cases: [string, string, string | undefined][] = [
      [DEFAULT, '{a}{b}', 'b'],
      [DEFAULT, 'a{}b', ''],
      [DEFAULT, 'a\nb', 'a'],
      [DEFAULT, '\xff{\xc3\x00}', '\xc3\x00'],
      ['.*(?<tag>)', 'anything', ''],
      ['b(?<tag>.)', 'abc', undefined],
      ['a|b(?<tag>.)', 'a', ''],
      ['(?<tag>.)', '\xc3\xa9', '\xc3'],
      ['é(?P<tag>.)', '\xc3\xa9x', 'x'],
      ['(?<tag>[\\x7e-\\xfe]+)', '~\x80\xfe\xff', '~\x80\xfe'],
      ['(?i)(?<tag>a\\xe0?)', 'A\xc0', 'A'],
      ['\\s[\\s](?<tag>\\S)', '\v\vx', 'x'],
      ['[](?=+]+\\Q(?=\\E\\++(?<tag>.)', '](=(?=++x', 'x'],
    ];
    for (const [policy, key, tag] of cases) expect(tagOf(policy, key), policy).to.equal(tag);
  });

  it('agrees with a backtracking engine', () => {
    const atom = fc.constantFrom('a', 'b', ':', '.', '\\d', '[^:]', '\\{', '(?:a|ab)', '\\xff');
    const piece = fc.tuple(atom, fc.constantFrom('', '*', '+', '?', '*?', '{2}'));
    const part = fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.flat().join(''));
    const key = fc.string({ unit: fc.constantFrom(...'ab:1{\xff\n'), maxLength: 8 });
    fc.assert(
      fc.property(part, part, part, key, (before, tag, after, name) => {
        const rule = `${before}(?<tag>${tag})${after}`;
        expect(tagOf(rule, name)).to.equal(new RegExp(`^${rule}`).exec(name)?.groups?.tag);
      }),
      { numRuns: 500 },
    );
  });

  it('finishes a rule that would backtrack for ever', () => {
    expect(tagOf('(?<tag>(a+)+)$', `${'a'.repeat(5000)}!`)).to.equal(undefined);
  });

  it('refuses by name what the engine lacks', async () => {
    const lacking = {
      '(?=a)': 'lookahead',
      '(?<!a)': 'lookbehind',
      '(a)\\1': 'backreference',
      '\\k<tag>': 'backreference',
      '(?>a)': 'atomic group',
      'a{2}+': 'possessive',
      '[a]*+': 'possessive',
      '(?R)': 'recursion',
      '(?(1)a)': 'conditional',
      '(*SKIP)': 'control verb',
      '(?ix)': 'extended mode',
      '[\\v]': 'vertical space',
      '\\K': 'match reset',
      '\\p{L}': 'Unicode property',
      '\\x{100}': 'not a byte',
    };
    for (const [syntax, name] of Object.entries(lacking)) {
      const error = await expectError('bad-policy', () => tagOf(`\n(?<tag>.)${syntax}`, ''));
      expect(error.message).to.include('line 2').and.include(name);
    }
  });

  it('holds to its limits, and names other mistakes', async () => {
    const rule = (length: number) => '(?<tag>)'.padEnd(length, 'a');
    expect(parsePolicy(`${rule(256)}\n`.repeat(32), 'policy').patterns).to.have.length(32);
    const mistakes = [
      [`${rule(9)}\n`.repeat(33), 'at most 32'],
      [rule(257), '257 characters'],
      ['user:(\\d+)', 'no group named tag'],
      ['(?<tag>a', 'missing closing )'],
      [`(?<tag>)${'.{1000}'.repeat(20)}`, 'too large'],
      ['\n# nothing\n', 'no rule'],
    ];
    for (const [text, cause] of mistakes) {
      expect((await expectError('bad-policy', () => tagOf(text, ''))).message).to.include(cause);
    }
  });

  it('ends a rule at a note, but not at a # that belongs to it', () => {
    expect(tagOf('user:(?<tag>\\d+)   # one customer', 'user:42')).to.equal('42');
    expect(tagOf('order #(?<tag>\\d+) # note', 'order #7')).to.equal('7');
    expect(tagOf('(?<tag>\\w+)[ # ]x', 'a#x')).to.equal('a');
    expect(tagOf('(?<tag>\\w+) #\\d', 'a #1')).to.equal('a');
    expect(tagOf('(?<tag>\\w+) \\# b', 'a # b')).to.equal('a');
    expect(tagOf('\\"(?<tag>\\w+)"', '"a"')).to.equal('a');
  });

  it('still matches keys that have a backslash, or that begin with "rule:"', () => {
    expect(tagOf(String.raw`app\\users\\(?<tag>\d+)`, String.raw`app\users\7`)).to.equal('7');
    expect(tagOf(String.raw`app\\data\\(?<tag>.+)`, String.raw`app\data\7`)).to.equal('7');
    expect(tagOf('rule:(?<tag>.*)', 'rule:7')).to.equal('7');
  });

  it('names what was copied along with a rule, which would make it match nothing', async () => {
    for (const [line, cause] of [
      ['"u:(?<tag>.*)"', /in quotes/],
      ["'u:(?<tag>.*)', # note", /in quotes/],
      ['`u:(?<tag>.*)`', /in quotes/],
      ['“u:(?<tag>.*)”', /in quotes/],
      ['{"regex": "u:(?<tag>.*)"},', /JSON/],
      ['r"u:(?<tag>.*)"', /in quotes/],
      ['regex: "u:(?<tag>.*)"', /label/],
      ['Rule 1: u:(?<tag>.*)', /label/],
      ['u:(?<tag>.*)\tone customer', /a tab/],
      [String.raw`.*\\{(?<tag>.*)\\}.*`, /doubled/],
      [String.raw`u:(?<tag>\\d+)`, /doubled/],
      ['- u:(?<tag>.*)', /item of a list/],
      ['1. u:(?<tag>.*)', /item of a list/],
      ['u:(?<tag>.*) #note', /could be a comment/],
      ['u:(?<tag>.*) // note', /could be a comment/],
    ] as const) {
      const error = await expectError('bad-policy', () => parsePolicy(line, 'policy'));
      expect(error.message).to.match(cause);
    }
  });

  it('gives a policy or a clear error for any text', () => {
    const unit = fc.constantFrom(
      '(?<tag>',
      '\\x',
      '\\Q',
      '(?',
      '[:',
      ...'\\()[]{}^$|*+?-,.1aié😀\n',
    );
    fuzz(fc.tuple(fc.string({ unit }), fc.string()), ([text, key]) => {
      expect(key).to.include(tagOf(`(?<tag>.?)${text}`, key) ?? '');
    });
  });
});

describe('the groups of a policy', () => {
  const policy = parsePolicy('[uc]:(?<tag>\\d)\n.*{(?<tag>.*)}\n(?<tag>\\d+)', 'policy');

  function audit(names: string[], maxGroups?: number) {
    const groups = new PolicyGroups(policy, maxGroups);
    for (const name of names) groups.firstPass(Buffer.from(name), 0);
    if (groups.needsSecondPass) for (const name of names) groups.secondPass(Buffer.from(name), 0);
    return groups.audit(1000);
  }

  it('finds the same splits as grouping every key would', () => {
    const key = fc.string({
      unit: fc.constantFrom('u:', 'c:', '1', '2', '{1}', '{2}'),
      maxLength: 3,
    });
    fc.assert(
      fc.property(fc.uniqueArray(key, { maxLength: 30 }), (names) => {
        const tagged = names.map((name) => [name, policy.match(Buffer.from(name))?.tag.toString()]);
        const expected = [...new Set(tagged.flatMap(([, tag]) => tag ?? []))]
          .map((tag) => ({
            tag,
            keys: tagged.filter(([, own]) => own === tag).map(([name]) => name!),
          }))
          .map(({ tag, keys }) => [tag, keys.length, new Set(keys.map(keySlot)).size] as const)
          .filter(([, , slots]) => slots > 1);
        const found = audit(names).splitGroups.map((group) => [
          `${group.tag}`,
          group.keys,
          group.standardSlots,
        ]);
        expect(found).to.have.deep.members(expected);
      }),
    );
  });

  it('says when there were too many groups to follow', () => {
    expect(audit(['u:1', 'c:1', 'u:2', 'c:2'], 1)).to.include({
      complete: false,
      splitGroupCount: 1,
    });
  });
});
