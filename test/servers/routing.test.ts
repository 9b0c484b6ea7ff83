import { expect } from 'chai';
import fc from 'fast-check';
import { asList, type Command } from '../../src/connection/replies.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { startRelay } from '../support/relay.js';
import { connectClient, handOver, openSlot, plain } from '../support/routing.js';

describe('the routing client', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster({ replicas: 1 })));
  beforeEach(() => Promise.all(cluster.primaries.map((node) => node.call('FLUSHALL'))));

  async function watchedClient(routing = {}) {
    const sent: string[] = [];
    const client = await connectClient(cluster, routing, { log: (line) => sent.push(line) });
    await client.call('DBSIZE');
    await client.refresh();
    sent.length = 0;
    return { client, sent };
  }

  async function relayedClient(routing = {}) {
    const relay = await startRelay(cluster.primaries[0].server.address);
    return { relay, client: await connectClient(cluster, routing, { map: [relay.rule] }) };
  }

  it('hashes any bytes as the server does', async () => {
    expect([keySlot('foo'), keySlot('h-893')]).to.deep.equal([12182, 0]);
    const byte = fc.oneof(fc.constantFrom(0x7b, 0x7d), fc.integer({ min: 0, max: 255 }));
    const text = fc.string({ unit: fc.constantFrom('{', '}', 'a', 'z', 'é', '😀', '\ud800') });
    const key = fc.oneof(
      fc.array(byte).map((bytes) => Buffer.from(bytes)),
      text,
    );
    const agrees = fc.asyncProperty(key, async (name) => {
      expect(keySlot(name)).to.equal(await cluster.primaries[0].number('CLUSTER', 'KEYSLOT', name));
    });
    await fc.assert(agrees, { numRuns: 1000 });
  });

  it('sends each command once, straight to its node, and answers a pipeline in order', async () => {
    const { client, sent } = await watchedClient();
    const commands = [...Array(300).keys()].map((n): Command => ['INCRBY', `n${n % 100}`, n]);
    const replies = await client.pipeline([...commands, ['LPUSH', 'n1', 'x'], ['get', 'n1']]);
    expect(replies.slice(0, 100)).to.deep.equal([...Array(100).keys()]);
    expect(replies[299]).to.equal(99 + 199 + 299);
    expect(replies[300]).to.include({ prefix: 'WRONGTYPE' });
    expect(plain(replies[301])).to.equal('303');
    expect(sent).to.have.length(302);
  });

  it('keeps integers beyond 2^53 exact', async () => {
    const client = await connectClient(cluster);
    expect(await client.call('INCRBY', 'n', '9007199254740991')).to.equal(9007199254740991);
    expect(await client.transaction([['INCRBY', 'n', 2]])).to.deep.equal([9007199254740993n]);
    expect(await client.call('DECRBY', 'm', '9223372036854775807')).to.equal(1n - 2n ** 63n);
  });

  it('finds keys wherever the command has them', async () => {
    const client = await connectClient(cluster);
    for (const tag of [tagOf(1), tagOf(6000), tagOf(16000)]) {
      const replies = await client.pipeline([
        ['EVAL', 'return redis.call("SADD", KEYS[1], ARGV[1])', 1, `${tag}a`, 'other'],
        ['ZUNIONSTORE', `${tag}z`, 2, `${tag}a`, `${tag}b`, 'WEIGHTS', 1, 2],
        ['SORT', `${tag}a`, 'ALPHA', 'STORE', `${tag}sorted`],
        ['OBJECT', 'ENCODING', `${tag}none`],
        ['XREAD', 'COUNT', 1, 'streams', `${tag}s`, `${tag}t`, 0, 0],
        ['EVAL', 'return 7', 0],
      ]);
      expect(replies).to.deep.equal([1, 1, 1, null, null, 7]);
    }
    expect(client.stats).to.include({ moved: 0, retries: 0 });
  });

  it('keeps the order of calls when one must first ask where its keys are', async () => {
    const client = await connectClient(cluster);
    const calls = [
      client.call('RPUSH', '{o}a', 1, 2),
      client.call('SORT', '{o}a', 'STORE', '{o}b'),
      client.call('DBSIZE'),
      client.call('DEL', '{o}b'),
    ];
    expect(await Promise.all(calls)).to.deep.equal([2, 2, 2, 1]);
  });

  it('splits the six multi-key commands across slots', async () => {
    const client = await connectClient(cluster);
    const binary = Buffer.from([0, 255, 13, 10]);
    const replies = await client.pipeline([
      ['MSET', 'a', 1, 'b', 2, '{a}c', 3, binary, 4],
      ['MGET', 'b', 'none', '{a}c', binary, 'a', 'b'],
      ['EXISTS', 'a', 'b', 'a', 'none'],
      ['TOUCH', 'a', 'b'],
      ['DEL', 'a', 'b', 'none'],
      ['UNLINK', binary, '{a}c'],
    ]);
    expect(plain(replies)).to.deep.equal(['OK', ['2', null, '3', '4', '1', '2'], 3, 2, 2, 2]);
    await expectError('bad-command', client.call('MSET', 'a', 1, 'b'));
    expect(await client.call('DBSIZE')).to.equal(0);
  });

  it('says so when a split write ran only in part', async () => {
    const client = await connectClient(cluster);
    await cluster.primaries[0].call('CONFIG', 'SET', 'maxmemory', 1);
    const write = client.call('MSET', tagOf(1), 1, tagOf(16000), 2);
    const error = await expectError('partly-done', write).finally(() =>
      cluster.primaries[0].call('CONFIG', 'SET', 'maxmemory', 0),
    );
    expect(error.message).to.match(/1 of its 2 parts.*OOM/);
  });

  it('spans all shards for KEYS, SCAN, DBSIZE, scripts and flushes', async () => {
    const client = await connectClient(cluster);
    const keys = [...(await fill(cluster, 200)).keys()];
    expect(await client.call('DBSIZE')).to.equal(200);
    expect(plain(await client.call('KEYS', '*'))).to.have.members(keys);
    const scanned: string[] = [];
    let cursor = '0';
    do {
      const [next, page] = plain(await client.call('SCAN', cursor, 'MATCH', 'key:*'));
      scanned.push(...page);
      cursor = next;
    } while (cursor !== '0');
    expect(scanned).to.have.members(keys);
    const sha = plain(await client.call('SCRIPT', 'LOAD', 'return 1'));
    expect(await client.pipeline(keys.map((key) => ['EVALSHA', sha, 1, key]))).to.deep.equal(
      keys.map(() => 1),
    );
    for (const flush of ['FLUSHDB', 'FLUSHALL']) {
      await fill(cluster, 50);
      expect(plain(await client.call(flush))).to.equal('OK');
      for (const node of cluster.primaries) expect(await node.call('DBSIZE')).to.equal(0);
    }
  });

  it('starts a scan again when a slot has moved behind it', async () => {
    const client = await connectClient(cluster);
    const [early, , late] = cluster.primaries.toSorted((a, b) => (a.id < b.id ? -1 : 1));
    const [[earlySlot], [slot]] = [(await early.myself()).slots, (await late.myself()).slots];
    await client.call('MSET', tagOf(earlySlot), 1, tagOf(slot), 1);
    let [cursor, seen] = plain(await client.call('SCAN', 0, 'COUNT', 1));
    await handOver(cluster, slot, late, early);
    while (cursor !== '0') {
      const [next, page] = plain(await client.call('SCAN', cursor));
      [cursor, seen] = [next, [...seen, ...page]];
    }
    await handOver(cluster, slot, early, late);
    expect(seen).to.include(tagOf(slot));
  });

  it('refuses what it cannot route before it sends anything', async () => {
    const { client, sent } = await watchedClient();
    const error = await expectError(
      'cross-slot',
      client.pipeline([
        ['SET', 'a', 1],
        ['RENAME', 'a', 'foo'],
      ]),
    );
    expect(error.message).to.include('"a" (slot 15495) and "foo" (slot 12182)');
    expect(error.remedy).to.include('hash tag');
    await expectError('cross-slot', client.call('MSETNX', 'a', 1, 'b', 2));
    await expectError('cross-slot', client.call('EVAL', 'return 1', 2, 'a', 'b'));
    await expectError(
      'cross-slot',
      client.transaction([
        ['INCR', 'a'],
        ['INCR', 'b'],
      ]),
    );
    const refused =
      'SUBSCRIBE a,monitor,SELECT 0,MULTI,WATCH a,CLIENT REPLY OFF,HELLO 3,WAIT 1 1,BLPOP a 0,CONFIG SET hz 9,SHUTDOWN';
    for (const line of refused.split(',')) {
      await expectError('unsupported-command', client.send(line.split(' ') as any));
    }
    await expectError('unsupported-command', client.pipeline([['BLPOP', 'a', 1]]));
    await expectError('bad-command', client.call('SET', 'a', undefined as any));
    expect(sent.filter((line) => !line.includes('COMMAND GETKEYS'))).to.be.empty;
  });

  it('gives a blocking command a connection of its own', async () => {
    const client = await connectClient(cluster);
    const popped = client.call('BLPOP', tagOf(1), 50);
    await eventually(async () => /blocked_clients:1/.test(await cluster.primaries[0].text('INFO')));
    await client.call('RPUSH', tagOf(1), 'job');
    expect(plain(await popped)).to.deep.equal([tagOf(1), 'job']);
  });

  it('follows ASK and keeps its map, waits out TRYAGAIN, and learns from MOVED', async () => {
    const [source, target] = cluster.primaries;
    const causes: string[] = [];
    const onRetry = (cause: Error) => causes.push(cause.message);
    const client = await connectClient(cluster, { onRetry });
    const [old, fresh] = [`${tagOf(7)}old`, `${tagOf(7)}new`];
    await client.call('SET', old, 1);
    await openSlot(7, source, target);
    expect(await client.call('INCR', fresh)).to.equal(1);
    expect(
      await client.transaction([
        ['INCR', fresh],
        ['INCR', fresh],
      ]),
    ).to.deep.equal([2, 3]);
    expect(client.stats).to.deep.equal({ ask: 2, moved: 0, retries: 0, refreshes: 1 });
    expect(client.ownerOf(7)).to.equal(source.address);
    const idle = await connectClient(cluster);

    const both = client.call('MGET', old, fresh);
    await eventually(() => causes.some((cause) => cause.includes('TRYAGAIN')));
    await handOver(cluster, 7, source, target);
    expect(plain(await both)).to.deep.equal(['1', '3']);

    const counted = await Promise.all(Array.from({ length: 200 }, () => idle.call('INCR', old)));
    expect(counted).to.deep.equal([...Array(200).keys()].map((n) => n + 2));
    expect(idle.ownerOf(7)).to.equal(target.address);
    await eventually(() => idle.stats.refreshes > 1);
    expect(idle.stats.refreshes).to.be.below(5);
    await handOver(cluster, 7, target, source);
  });

  it('refreshes on request and by itself', async () => {
    const [source, target] = cluster.primaries;
    const [asked, timed] = [
      await connectClient(cluster),
      await connectClient(cluster, { refreshMs: 50 }),
    ];
    await handOver(cluster, 8, source, target);
    await Promise.all(Array.from({ length: 20 }, () => asked.refresh()));
    expect(asked.ownerOf(8)).to.equal(target.address);
    expect(asked.stats.refreshes).to.be.at.most(3);
    await eventually(() => timed.ownerOf(8) === target.address);
    await handOver(cluster, 8, target, source);
  });

  it('reports a write whose reply was lost as unknown, and repeats a read', async () => {
    const { relay, client } = await relayedClient();
    const loseNextReply = () => (relay.onReply = () => ((relay.onReply = undefined), false));
    await client.call('SET', tagOf(1), 0);
    loseNextReply();
    await expectError('outcome-unknown', client.call('INCR', tagOf(1)));
    await client.refresh();
    await client.call('GET', tagOf(1));
    loseNextReply();
    expect(plain(await client.call('GET', tagOf(1)))).to.equal('1');
  });

  it('retries a write that was never sent, until its deadline', async () => {
    const { relay, client } = await relayedClient({ retryMs: 200 });
    relay.onRequest = () => false;
    await client.call('GET', tagOf(1)).catch(() => undefined);
    const error = await expectError('node-unreachable', client.call('INCR', tagOf(1)));
    expect(error.message).to.include('Gave up on INCR');
    relay.onRequest = undefined;
    expect(await eventually(() => client.call('INCR', tagOf(1)))).to.equal(1);
  });

  it('does not repeat a script for an error that it raised after writing', async () => {
    const client = await connectClient(cluster, { retryMs: 500 });
    for (const text of ['TRYAGAIN later', `MOVED 1 ${cluster.primaries[0].address}`]) {
      const script = 'redis.call("INCR", KEYS[1]) return redis.error_reply(ARGV[1])';
      await expectError('server-error', client.call('EVAL', script, 1, tagOf(1), text));
    }
    expect(plain(await client.call('GET', tagOf(1)))).to.equal('2');
  });

  it('reads from replicas on request, and writes to primaries', async () => {
    const { client, sent } = await watchedClient({ fromReplicas: true });
    await client.call('SET', tagOf(1), 'v');
    await eventually(async () => plain(await client.call('GET', tagOf(1))) === 'v');
    const nodesOf = (name: string) =>
      sent.filter((line) => line.includes(` ${name} `)).map((line) => line.split(' ')[0]);
    expect(nodesOf('SET')).to.deep.equal([cluster.primaries[0].address]);
    expect([...new Set(nodesOf('GET'))]).to.deep.equal([cluster.replicas[0].address]);
  });

  it('runs nothing of a transaction for a user without MULTI', async () => {
    const rules = ['on', '>secret', '~*', '+@all', '-multi'];
    for (const node of cluster.nodes) await node.call('ACL', 'SETUSER', 'nomulti', ...rules);
    const client = await connectClient(cluster, {}, { user: 'nomulti', password: 'secret' });
    await expectError('permission-denied', client.transaction([['SET', 'a', 1]]));
    expect(asList(await client.call('KEYS', '*'))).to.be.empty;
  });

  it('fails calls once it is closed', async () => {
    const client = await connectClient(cluster);
    client.close();
    await expectError('client-closed', client.call('GET', 'a'));
    await expectError('client-closed', client.refresh());
  });
});
