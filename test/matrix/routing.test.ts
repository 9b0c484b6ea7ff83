import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import type { Command } from '../../src/connection/replies.js';
import type { ClusterClient } from '../../src/routing/cluster-client.js';
import { onCleanup } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { moveRange } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';
import { startRelay } from '../support/relay.js';
import { connectClient, plain } from '../support/routing.js';
import { hasFunctions } from '../support/transfer.js';

const hasBlocked = (node: TestNode, clients: number, seconds = 0) =>
  eventually(async () => {
    const ages = [...(await node.text('CLIENT', 'LIST')).matchAll(/idle=(\d+) flags=\w*b/g)];
    return expect(ages.filter(([, idle]) => Number(idle) >= seconds)).to.have.length(clients);
  });

async function scanFrom(client: ClusterClient, from: string) {
  const keys: string[] = [];
  let cursor = from;
  do {
    const [next, page] = plain(await client.call('SCAN', cursor, 'COUNT', 50));
    keys.push(...page);
    cursor = next;
  } while (cursor !== '0');
  return keys;
}

describe('long work through the routing client', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster({ shards: 2 })));
  beforeEach(() => Promise.all(cluster.primaries.map((node) => node.call('FLUSHALL'))));

  for (const [slot, engine] of [
    [1, 'migrate'],
    [2, 'atomic'],
  ] as const) {
    it(`follows a slot that moves under blocked commands: ${engine}`, async function () {
      const [source, target] = cluster.primaries;
      const { flavor, version } = await source.info();
      if (engine === 'atomic' && !(await readJobs(source.connection, flavor))) return this.skip();
      const key = (name: string) => tagOf(slot) + name;
      const sent: string[] = [];
      const client = await connectClient(cluster, { retryMs: 900 }, { log: (l) => sent.push(l) });
      await client.call('XADD', key('x'), '1-1', 'old', 'message');
      await client.call('XGROUP', 'CREATE', key('g'), 'group', '$', 'MKSTREAM');
      const push = (name: string): Command => ['RPUSH', key(name), 'item'];
      const add = (name: string): Command => ['ZADD', key(name), 1, 'item'];
      const post = (name: string): Command => ['XADD', key(name), '*', 'f', 'item'];
      const cases: [Command, Command][] = [
        [['BLPOP', key('a'), 100], push('a')],
        [['BRPOP', key('b'), 100], push('b')],
        [['BRPOPLPUSH', key('c'), key('to'), 100], push('c')],
        [['BZPOPMIN', key('d'), 100], add('d')],
        [['BZPOPMAX', key('e'), 100], add('e')],
        [['XREAD', 'BLOCK', 1e5, 'STREAMS', key('x'), '$'], post('x')],
        [['XREADGROUP', 'GROUP', 'group', 'me', 'BLOCK', 1e5, 'STREAMS', key('g'), '>'], post('g')],
      ];
      if (parseInt(version) >= 7) {
        cases.push(
          [['BLMOVE', key('f'), key('to'), 'LEFT', 'LEFT', 100], push('f')],
          [['BLMPOP', 100, 1, key('h'), 'LEFT'], push('h')],
          [['BZMPOP', 100, 1, key('i'), 'MIN'], add('i')],
        );
      }
      const waits = Promise.all(cases.map(([wait]) => client.send(wait)));
      waits.catch(() => undefined);
      await hasBlocked(source, cases.length, 2);
      sent.length = 0;
      await moveRange(cluster, String(slot), target, { moving: { engine } });
      await target.connection.batch(cases.map(([, feed]) => feed));
      for (const reply of await waits)
        expect(String(reply)).to.include('item').but.not.include('old');
      const again = sent.filter((line) => / (B[LRZ]|XREAD)/.test(line));
      expect(again).to.have.length.of.at.least(cases.length);
      for (const line of again) expect(line).to.match(/ "?9\d(\d{3}|\.\d+)?\b/);
    });
  }

  it('gives XREAD the message that came while it was being redirected', async () => {
    const [source, target] = cluster.primaries;
    const relay = await startRelay(source.server.address);
    const client = await connectClient(cluster, {}, { map: [relay.rule] });
    const read = client.call('XREAD', 'BLOCK', 20_000, 'STREAMS', tagOf(3), '$');
    await hasBlocked(source, 1);
    const posted = moveRange(cluster, '3', target).then(() =>
      target.call('XADD', tagOf(3), '*', 'f', 'between'),
    );
    relay.onReply = async (chunk) => void (chunk.includes('-MOVED') && (await posted));
    expect(String(await read)).to.include('between');
  });

  it('sends a write after an idle hang-up that has not yet been heard of', async () => {
    const [node] = cluster.primaries;
    const relay = await startRelay(node.server.address);
    const client = await connectClient(cluster, {}, { map: [relay.rule] });
    await client.call('INCR', tagOf(9));
    await eventually(async () =>
      expect(await node.text('CLIENT', 'LIST')).to.match(/idle=[2-9].*cmd=incr/),
    );
    relay.onRequest = () => ((relay.onRequest = undefined), false);
    expect(await client.call('INCR', tagOf(9))).to.equal(2);
  });

  it('scans a shard again after its node has restarted, and takes a short cursor', async () => {
    const keys = [...(await fill(cluster, 1000)).keys()].map(String);
    const client = await connectClient(cluster);
    const [cursor, first] = plain(await client.call('SCAN', 0, 'COUNT', 200));
    const short = cursor.slice(0, 14) + BigInt(cursor.slice(14, 34));
    expect([...first, ...(await scanFrom(client, short))]).to.have.members(keys);
    for (const node of cluster.primaries) {
      await node.call('SAVE');
      await node.restart();
    }
    await cluster.becomesHealthy();
    for (const each of [client, await connectClient(cluster)]) {
      expect(new Set([...first, ...(await scanFrom(each, cursor))]).size).to.equal(keys.length);
    }
  });

  it('scans for a user without INFO, and says once what is unchecked', async () => {
    await fill(cluster, 200);
    for (const node of cluster.primaries) {
      await node.call('ACL', 'SETUSER', 'narrow', 'on', '>pw', '~*', '+@all', '-info');
      onCleanup(() => node.call('ACL', 'DELUSER', 'narrow'));
    }
    const warnings: string[] = [];
    const onWarning = (message: string) => warnings.push(message);
    const client = await connectClient(cluster, { onWarning }, { user: 'narrow', password: 'pw' });
    expect(await scanFrom(client, '0')).to.have.length(200);
    expect(warnings).to.have.length(1);
  });
});

describe('the routing client and replicas', () => {
  let cluster: TestCluster;
  // A shard that has just failed over may refuse to do so again.
  beforeEach(async () => (cluster = await startCluster({ shards: 1, replicas: 1 })));

  async function failOverTo(node: TestNode) {
    await promote(node);
    await cluster.becomesHealthy();
  }

  it('runs scripts there, also after a failover or a restart', async function () {
    const [first, second] = cluster.nodes;
    if (!(await hasFunctions(first))) return this.skip();
    const [writer, reader] = [
      await connectClient(cluster),
      await connectClient(cluster, { fromReplicas: true }),
    ];
    const sha = plain(await writer.call('SCRIPT', 'LOAD', 'return 7'));
    const run = () => reader.call('EVALSHA_RO', sha, 1, 'key');
    expect(await run()).to.equal(7);
    expect(await first.text('INFO', 'commandstats')).not.to.include('evalsha_ro');
    await failOverTo(second);
    expect([await run(), await writer.call('EVALSHA', sha, 1, 'key')]).to.eql([7, 7]);
    await first.restart();
    await cluster.becomesHealthy();
    await reader.refresh();
    expect(await run()).to.equal(7);

    await writer.call('SCRIPT', 'LOAD', 'return 7');
    await writer.call('SCRIPT', 'FLUSH');
    expect((await expectError('server-error', run())).message).to.include('NOSCRIPT');

    // The replica stands for one that lags: it applies no write while it is paused.
    await first.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
    const code = `#!lua name=late\nredis.register_function{function_name='late', callback=function() return 8 end, flags={'no-writes'}}`;
    await writer.call('FUNCTION', 'LOAD', code);
    expect(await reader.call('FCALL_RO', 'late', 1, 'key')).to.equal(8);
    await first.call('CLIENT', 'UNPAUSE');
  });

  it('misses no key when a scan meets a failover', async () => {
    await fill(cluster, 500);
    const client = await connectClient(cluster);
    const [cursor, first] = plain(await client.call('SCAN', 0, 'COUNT', 200));
    const { shards } = await cluster.observe();
    await failOverTo(cluster.node(shards[0].replicas[0].id));
    await cluster.node(shards[0].primary.id).kill();
    expect(new Set([...first, ...(await scanFrom(client, cursor))]).size).to.equal(500);
  });
});
