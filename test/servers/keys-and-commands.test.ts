import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { keySlot } from '../../src/topology/key-slot.js';
import { documentedRules } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { connectClient, handOver, openSlot } from '../support/routing.js';

const POLICY = resolve('fixtures/hashing-policy.txt');

describe('keyslot, exec, analyze and the library', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster()));
  beforeEach(() => Promise.all(cluster.primaries.map((node) => node.call('FLUSHALL'))));

  /** The flags of a user with exactly the documented rules. */
  async function userFor(command: string) {
    const isRedis6 = (await cluster.primaries[0].info()).version.startsWith('6.');
    const documented = documentedRules(command).map((rule) =>
      isRedis6 ? rule.replace('%R~', '~') : rule,
    );
    const rules = ['reset', 'on', '>secret', ...documented];
    for (const node of cluster.nodes) await node.call('ACL', 'SETUSER', command, ...rules);
    return ['--user', command, '--password', 'secret'];
  }

  function policyFile(text: string) {
    const path = join(tempDir(), 'policy.txt');
    writeFileSync(path, text);
    return path;
  }

  const exec = (code: number, flags: string[], ...command: (string | number)[]) =>
    rctExits(code, ['exec', cluster.address, ...flags, '--', ...command]);

  it('keyslot hashes offline, in the order given, and names owners on request', async () => {
    const { json } = await rctExits(0, [
      'keyslot',
      '--json',
      '--escapes',
      'foo',
      'h-893',
      'foo',
      '\\xff',
    ]);
    expect(json).to.deep.equal([
      { key: 'foo', slot: 12182 },
      { key: 'h-893', slot: 0 },
      { key: 'foo', slot: 12182 },
      { key: { base64: '/w==' }, slot: keySlot(Buffer.of(255)) },
    ]);
    const flags = ['--cluster', cluster.address, ...(await userFor('keyslot'))];
    const { stdout } = await rctExits(0, ['keyslot', 'foo', ...flags]);
    expect(stdout.split('\n')[1]).to.equal(`foo  12182  ${cluster.primaries[2].address}`);
  });

  it('keyslot shows the rule, tag and slot of a policy, and fails a key with no rule', async () => {
    const { json } = await rctExits(0, ['keyslot', 'cart:42', '--policy', POLICY, '--json']);
    expect(json[0]).to.include({
      rule: 1,
      tag: '42',
      slot: keySlot('42'),
      standardSlot: keySlot('cart:42'),
    });
    const { stderr } = await rctExits(2, ['keyslot', 'b', '--policy', policyFile('a(?<tag>.*)')]);
    expect(stderr).to.include('matches the key "b"');
  });

  it('exec passes arguments as typed, and prints replies exactly', async () => {
    await exec(0, ['--escapes'], 'MSET', 'a', 1, 'b', 1, '--json', '', 'c', '\\xff');
    const { json } = await exec(0, ['--json'], 'MGET', 'b', 'c', '--json', 'none', 'b');
    expect(json).to.deep.equal({ reply: ['1', { base64: '/w==' }, '', null, '1'] });
    const { stdout } = await exec(0, [], 'INCRBY', 'a', '9007199254740992');
    expect(stdout).to.equal('(integer) 9007199254740993');
  });

  it('exec tells a server error from a command that it will not send', async () => {
    expect((await exec(1, [], 'NOSUCH', 'a')).stderr).to.include('unknown command');
    expect((await exec(2, ['--json'], 'RENAME', 'a', 'b')).json.error.code).to.equal('cross-slot');
    expect((await exec(2, [], 'SET', 'a\uFFFD', 1)).stderr).to.include('--escapes');
    expect((await exec(2, ['--database', '99'], 'PING')).stderr).to.include('Valkey 9');
  });

  it('exec flushes only with consent', async () => {
    await fill(cluster, 30);
    const client = await connectClient(cluster);
    await exec(3, [], 'flushall', 'ASYNC');
    expect(await client.call('DBSIZE')).to.equal(30);
    await exec(0, ['--yes'], 'FLUSHDB');
    expect(await client.call('DBSIZE')).to.equal(0);
  });

  it('exec follows a redirect with the documented permissions', async () => {
    const [source, target] = cluster.primaries;
    await openSlot(5, source, target);
    await exec(0, await userFor('exec'), 'SET', tagOf(5), 'v');
    await handOver(cluster, 5, source, target);
    expect(await target.text('GET', tagOf(5))).to.equal('v');
  });

  it('exec stops a blocking command on SIGINT', async () => {
    const run = startRct(['exec', cluster.address, '--', 'BLPOP', tagOf(1), 600]);
    await eventually(async () => /blocked_clients:1/.test(await cluster.primaries[0].text('INFO')));
    run.kill('SIGINT');
    expect((await run.done).code).to.equal(130);
  });

  it('analyze finds the hot slot, its tag and the largest key, with the documented permissions', async () => {
    await fill(cluster, 300);
    await fill(cluster, 200, { slots: [9000], prefix: 'hot' });
    const big = Buffer.from('big\xff\x1b', 'latin1');
    await (await connectClient(cluster)).call('RPUSH', big, 'x'.repeat(1000));
    const { json } = await rctExits(0, [
      'analyze',
      cluster.address,
      '--json',
      ...(await userFor('analyze')),
    ]);
    expect(json).to.include({ keys: 501, sampledKeys: 501, source: 'sampling' });
    for (const [index, node] of cluster.primaries.entries()) {
      expect(json.shards[index]).to.include({
        primary: node.address,
        keys: await node.number('DBSIZE'),
      });
    }
    expect(json.hotSlots[0]).to.include({ slot: 9000, primary: cluster.primaries[1].address });
    expect(json.hashTags).to.have.length(1);
    expect(json.hashTags[0]).to.include({ tag: tagOf(9000).slice(1, -1), keys: 200 });
    const memoryBytes = await (await connectClient(cluster)).call('MEMORY', 'USAGE', big);
    expect(json.largestKeys[0]).to.deep.include({
      key: { base64: big.toString('base64') },
      type: 'list',
      memoryBytes,
    });

    const sampled = (await rctExits(0, ['analyze', cluster.address, '--json', '--sample', 1])).json;
    expect(sampled.sampledKeys).to.be.below(400);
    expect(sampled.memoryBytes).to.be.closeTo(json.memoryBytes, json.memoryBytes / 5);
  });

  it('analyze reports the groups that a policy keeps together, and keys with no rule', async () => {
    const keys = ['user:1:name', 'cart:1', 'x{1}', 'user:2', '{a}b', '{a}c', 'plain'];
    await (await connectClient(cluster)).send(['MSET', ...keys.flatMap((key) => [key, 1])]);
    const flags = ['--json', '--policy', POLICY, ...(await userFor('analyze'))];
    const { policy } = (await rctExits(0, ['analyze', cluster.address, ...flags])).json;
    expect(policy.rules.map((rule: any) => rule.keys)).to.deep.equal([3, 3, 1]);
    expect(policy).to.include({ splitGroupCount: 1, splitKeys: 3, complete: true });
    expect(policy.splitGroups[0]).to.include({ tag: '1', standardSlots: 3 });

    const narrow = policyFile('(user|cart):(?<tag>\\d)');
    const { stdout } = await rctExits(1, ['analyze', cluster.address, '--policy', narrow]);
    expect(stdout).to.include('splits 1 group with 2 keys').and.include('no rule matches 4 keys');
  });

  it("runs the examples of the library's page, which print what their comments say", async () => {
    const examples = [...readFileSync('docs/library.md', 'utf8').matchAll(/^```js\n(.*?)^```/gms)];
    expect(examples).not.to.be.empty;
    for (const [, code] of examples) {
      // From the package's own folder, `rct` resolves through its exports to the build.
      const input = code.replaceAll('127.0.0.1:7000', cluster.address);
      const { stdout } = await execa(process.execPath, ['--input-type=module'], {
        input,
        env: { FORCE_COLOR: '0' },
        timeout: 100_000,
      });
      const promised = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, text]) => text);
      expect(stdout.split('\n')).to.deep.equal(promised);
    }
  });
});
