import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'chai';
import { asBytes, asList, type Command } from '../../src/connection/replies.js';
import { parsePolicy, readPolicy, type HashingPolicy } from '../../src/formats/hashing-policy.js';
import { prefixOfSlot, storedName } from '../../src/formats/stored-names.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { startNode, type TestNode } from '../support/node.js';
import { differingSlots, flush, sampleContent, write } from '../support/sample-content.js';
import { fingerprintOf, importInto, largeContent } from '../support/transfer.js';

const SAMPLE = resolve('fixtures/hashing-policy.txt');
const usersOnly = parsePolicy('user:(?<tag>\\d+)', 'policy');
const byLastByte = parsePolicy('(?s).*?(?<tag>.?)$', 'policy');

describe('rct import with a hashing policy', () => {
  let [first, second]: TestCluster[] = [];
  let source: TestNode;
  let flags: string[];
  let access: { user: string; password: string };
  let policy: HashingPolicy;

  before(async () => {
    [{ cluster: first, flags, access }, second, source, policy] = await Promise.all([
      startClusterFor('import', { shards: 2 }),
      startCluster({ shards: 2 }),
      startNode({ standalone: true }),
      readPolicy(SAMPLE),
    ]);
  });

  beforeEach(() => Promise.all([flush(first), flush(second), source.call('FLUSHALL')]));

  const put = (...commands: Command[]) => source.connection.batch(commands);
  const stored = (key: string, under = policy) => storedName(under, Buffer.from(key)) as Buffer;
  const cli = (code: number, ...more: string[]) =>
    rctExits(code, ['import', first.address, '--from', source.address, ...flags, ...more]);
  const users = (amount: number, name: (key: string) => string | Buffer = String): Command => [
    'MSET',
    ...Array.from({ length: amount }, (_, n) => [name(`user:${n}:a`), n]).flat(),
  ];

  async function namesIn(...nodes: TestNode[]) {
    const lists = await Promise.all(nodes.map((node) => node.call('KEYS', '*')));
    return lists.flatMap(asList).map((name) => asBytes(name).toString('latin1'));
  }

  it('takes every type from plain to a policy, to another, and back', async () => {
    await put(...sampleContent(), ...largeContent(), ['MSET', '', 1, 'a{}b', 2, '{r1000}x', 3]);
    await importInto(second, source);
    const plain = await fingerprintOf(second);
    await flush(second);
    const keys = await namesIn(source);
    const under = (one: HashingPolicy) =>
      keys.map((key) => storedName(one, Buffer.from(key, 'latin1')).toString('latin1'));

    await importInto(first, source, { policy }, { access });
    expect(await namesIn(...first.primaries)).to.have.members(under(policy));
    const again = await importInto(first, source, { policy, move: true }, { access });
    expect(again.counts).to.include({ copied: 0, identical: keys.length, deleted: keys.length });

    const moves = [
      await importInto(second, first.primaries[0], {
        fromPolicy: policy,
        policy: byLastByte,
        move: true,
      }),
    ];
    expect(await namesIn(...second.primaries)).to.have.members(under(byLastByte));
    moves.push(
      await importInto(first, second.primaries[0], { fromPolicy: byLastByte, move: true }),
    );
    for (const { counts } of moves) {
      expect(counts).to.include({ copied: keys.length, deleted: keys.length, problems: 0 });
    }
    expect(await differingSlots(first, plain)).to.be.empty;
  });

  it('finds conflicts under the stored names, and settles them by the rule', async () => {
    await put(['MSET', 'user:1', 'new', 'user:2', 'new']);
    await write(first, ['SET', stored('user:1'), 'old']);
    const { stderr } = await cli(3, '--policy', SAMPLE, '--yes');
    expect(stderr).to.include('already holds "user:1"');
    await importInto(first, source, { policy, move: true, onConflict: 'skip' });
    expect(await namesIn(source)).to.deep.equal(['user:1']);
    await importInto(first, source, { policy, move: true, onConflict: 'replace' });
    await importInto(second, first.primaries[0], { fromPolicy: policy, match: 'user:[1]' });
    const values = await Promise.all(second.primaries.map((node) => node.call('DBSIZE')));
    expect(values).to.have.members([0, 1]);
    await put(['SET', 'user:1', 'new']);
    expect((await importInto(second, source)).counts).to.include({ identical: 1 });
  });

  it('refuses before the first deletion if any key matches no rule', async () => {
    const path = join(tempDir(), 'policy');
    writeFileSync(path, usersOnly.patterns.join('\n'));
    await put(users(3000), ['SET', 'session', 1]);
    for (const flag of ['--yes', '--dry-run']) {
      const { json } = await cli(3, '--policy', path, '--move', '--json', flag);
      expect(json.error.code).to.equal('no-rule-matches');
      expect(json.error.message).to.include('1 key of the source: "session"');
    }
    expect(await source.number('DBSIZE')).to.equal(3001);
    const { stdout } = await cli(0, '--policy', path, '--match', 'user:1:*', '--dry-run');
    expect(stdout).to.include('hashing policy of 1 rule');
    expect(await namesIn(...first.primaries)).to.be.empty;
  });

  it('keeps and names a key without a rule that appears after the plan', async () => {
    await put(users(3));
    const atGate = () => put(['SET', 'late', 1]);
    const result = await importInto(first, source, { policy: usersOnly, move: true }, { atGate });
    expect(result.status).to.equal('incomplete');
    expect(result.problems.map(({ name }) => name)).to.deep.equal(['"late"']);
    expect(await namesIn(source)).to.deep.equal(['late']);
  });

  it('never merges a key with its namesake behind another prefix', async () => {
    const namesake = Buffer.concat([prefixOfSlot(1), Buffer.from('user:1:a')]);
    await put(users(3000, stored), ['SET', namesake, 'other']);
    const request = { fromPolicy: policy, move: true, onConflict: 'replace' } as const;
    const error = await expectError('policy-mismatch', () => importInto(first, source, request));
    expect(error.message).to.include(namesake.toString());
    expect(await source.number('DBSIZE')).to.equal(3001);
  });

  it('refuses either end whose keys are stored otherwise', async () => {
    const refused = async (request: object, message: RegExp) => {
      const error = await expectError('policy-mismatch', () => importInto(first, source, request));
      expect(error).to.include({ kind: 'refused' });
      expect(error.message).to.match(message);
    };
    await put(users(10));
    await refused({ fromPolicy: policy }, /source .* without a hashing policy/);
    await importInto(first, source, { policy });
    await refused({}, /cluster .* under a hashing policy/);
    await refused({ policy: byLastByte }, /cluster .* under another hashing policy/);

    await put(['FLUSHALL'], users(10, stored));
    await refused({ policy }, /source .* under a hashing policy/);
    await refused({ policy, fromPolicy: byLastByte }, /source .* under another/);
    expect((await importInto(first, source)).counts).to.include({ identical: 10 });

    await flush(first);
    await write(first, ['SET', 'plain', 1]);
    await refused({ policy, fromPolicy: policy }, /cluster .* without a hashing policy/);
    await refused({}, /source .* under a hashing policy/);
  });
});
