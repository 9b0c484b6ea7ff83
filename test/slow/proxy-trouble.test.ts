import { expect } from 'chai';
import { failover } from '../../src/operations/failover.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { withBoxModule } from '../support/module.js';
import { moveRange, slots } from '../support/moves.js';
import { startNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { expectSameReplies } from '../support/proxy-differential.js';
import { heardUntilEnd, startCounting } from '../support/proxy-load.js';
import { blockedOn, startProxy } from '../support/proxy.js';
import { openSlot, handOver } from '../support/routing.js';

const SLOTS = [0, 8000, 16383];

describe('the proxy through trouble', function () {
  // After a failure, each later test would wait in vain for the cluster that they share.
  this.bail(true);
  let cluster: TestCluster;

  before(async () => (cluster = await startCluster({ replicas: 1 })));

  /** The shard that serves channels at first, which has the lowest ID. */
  async function firstShard() {
    const { nodes } = await cluster.becomesHealthy();
    const [line] = nodes
      .filter(({ slots }) => !slots.isEmpty)
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    const [own, other] = [true, false].map((has) =>
      tagOf(SLOTS.find((slot) => line.slots.has(slot) === has)!),
    );
    const replica = cluster.node(nodes.find(({ primaryId }) => primaryId === line.id)!.id);
    return { primary: cluster.node(line.id), replica, own, other };
  }

  it('gives the same bytes as a standalone server for many random commands', async () => {
    await expectSameReplies(await startProxy(cluster), await startNode({ standalone: true }), 80);
  });

  it('has WAIT cover every shard after a write to all of them', async () => {
    const { replica, other } = await firstShard();
    const client = await (await startProxy(cluster)).client();
    replica.freeze();
    await client.pipeline([['SET', other, 'v'], ['FLUSHALL']]);
    const whileFrozen = await client.call('WAIT', 1, 500);
    replica.thaw();
    expect(whileFrozen).to.equal(0);
    expect(await client.call('WAIT', 1, 0)).to.equal(1);
  });

  it('keeps every count exact through reshards there and back, and failovers', async () => {
    await fill(cluster, 5000, { slots: slots('100-131') });
    const counting = await startCounting(await startProxy(cluster), [...slots('100-131')], 6);
    for (const slot of [8000, 16383, 0]) {
      await moveRange(cluster, '100-131', await cluster.ownerOf(slot), {
        moving: { engine: 'auto' },
      });
      await cluster.change(
        failover({ node: (await cluster.ownerOf(slot)).id, mode: 'coordinated' }),
      );
      await counting.goesOn();
    }
    await counting.stop();
  });

  for (const fate of ['kill', 'freeze'] as const) {
    it(`holds requests through a failover after a ${fate}, while other shards go on`, async () => {
      const { primary, replica, own, other } = await firstShard();
      const proxy = await startProxy(cluster);
      const [held, free, listener, watcher, blocked] = await Promise.all(
        Array.from({ length: 5 }, () => proxy.client()),
      );
      await listener.call('SUBSCRIBE', 'c');
      await watcher.call('WATCH', own);
      expect(
        await held.pipeline([
          ['SET', own, 0],
          ['WAIT', 1, 0],
        ]),
      ).to.eql(['OK', 1]);
      blocked.send(['XREAD', 'BLOCK', 0, 'STREAMS', own + fate, '$']);
      await blockedOn(primary);

      await primary[fate]();
      // A read shows the proxy that the node is silent, and can be repeated.
      const reader = await proxy.client();
      reader.send(['GET', own]);
      await eventually(async () => {
        (await proxy.client()).send(['GET', own]);
        return proxy.proxy.stats.retries > 0;
      });
      held.send(['INCR', own], ['INCR', own]);
      expect(await free.pipeline([['SET', other, 1], ['PING']])).to.eql(['OK', 'PONG']);
      expect(await (await proxy.client()).call('HELLO', 3)).to.include('standalone');
      for (const node of cluster.nodes.filter((node) => node !== primary)) {
        await node.call('CONFIG', 'SET', 'cluster-node-timeout', 3000);
      }

      expect(await held.readMany(2)).to.eql([1, 2]);
      expect(await reader.read()).to.be.oneOf(['0', '1', '2']);
      expect((await replica.myself()).role).to.equal('primary');
      expect(await watcher.pipeline([['MULTI'], ['INCR', own], ['EXEC']])).to.eql([
        'OK',
        'QUEUED',
        null,
      ]);
      await free.pipeline([
        ['PUBLISH', 'c', 'x'],
        ['PUBLISH', 'c', 'end'],
        ['XADD', own + fate, '1-1', 'f', 'v'],
      ]);
      expect(await heardUntilEnd(listener)).to.eql(['c x']);
      expect(await blocked.read()).to.eql([[own + fate, [['1-1', ['f', 'v']]]]]);

      await (fate === 'kill' ? primary.restart() : primary.thaw());
      for (const node of cluster.nodes)
        await node.call('CONFIG', 'SET', 'cluster-node-timeout', 60_000);
      await eventually(async () => (await primary.myself()).role === 'replica');
    });
  }

  it('gives up on a frozen node after the hold, and says whether the command may have run', async () => {
    const { primary, own } = await firstShard();
    const proxy = await startProxy(cluster, { holdMs: 300 });
    const [writer, reader] = [await proxy.client(), await proxy.client()];
    await writer.call('SET', own, 0);
    primary.freeze();
    writer.send(['INCR', own]);
    reader.send(['GET', own], ['DBSIZE']);
    expect(await writer.read()).to.include('may or may not have run');
    expect(await writer.call('INCRBY', own, 10)).to.include('the command has not run');
    for (const reply of await reader.readMany(2)) expect(reply).to.include('gave up after');
    primary.thaw();
    expect(await eventually(async () => Number(await reader.call('GET', own)) || false)).to.equal(
      1,
    );
  });

  it('ends blocking commands on a frozen primary that nobody replaces', async () => {
    const bare = await startCluster();
    const { options } = bare.open({ connectTimeoutMs: 1000 });
    const proxy = await startProxy(bare, { connection: options, holdMs: 900 });
    const [blocked, late] = [await proxy.client(), await proxy.client()];
    await late.call('PING');
    blocked.send(['BLPOP', tagOf(0), 0]);
    await blockedOn(bare.primaries[0]);
    for (const node of bare.nodes) await node.call('CONFIG', 'SET', 'cluster-node-timeout', 500);
    bare.primaries[0].freeze();
    expect(await late.call('BLPOP', tagOf(0), 1)).to.include('gave up after');
    expect(proxy.proxy.stats.retries, 'dialling counts towards the hold').to.be.below(12);
    expect(await blocked.read()).to.include('may or may not have run');
  });

  it('keeps its subscribers when the node for channels takes no more connections', async () => {
    const { primary, own } = await firstShard();
    const proxy = await startProxy(cluster, { holdMs: 0 });
    const [listener, client] = [await proxy.client(), await proxy.client()];
    await listener.call('SUBSCRIBE', 'c');
    await primary.call('CONFIG', 'SET', 'maxclients', 1);
    const refused = await client.call('BLPOP', `${own}none`, 0.01);
    await primary.call('CONFIG', 'SET', 'maxclients', 1000);
    expect(refused).to.include('gave up');
    await eventually(async () => (await client.call('PUBLISH', 'c', 'end')) === 1, 20_000);
    expect(await heardUntilEnd(listener)).to.eql([]);
  });

  it('reads from a replica, but not keys that have moved, and not from a frozen one', async () => {
    const { primary, replica, own } = await firstShard();
    const client = await (
      await startProxy(cluster, { fromReplicas: true, holdMs: 600_000 })
    ).client();
    expect(
      await client.pipeline([
        ['SET', own, 'v'],
        ['GET', own],
        ['WAIT', 1, 0],
      ]),
    ).to.eql(['OK', 'v', 1]);
    await eventually(async () => {
      expect(await client.call('STRLEN', own)).to.equal(1);
      return (await replica.text('INFO', 'commandstats')).includes('cmdstat_strlen:calls=1');
    });

    // A stale value would pass EXEC's check, and overwrite the newer one.
    await client.pipeline([['WATCH', own], ['BITCOUNT', own], ['UNWATCH']]);
    expect(await replica.text('INFO', 'commandstats')).to.not.include('cmdstat_bitcount');

    const slot = await primary.number('CLUSTER', 'KEYSLOT', own);
    const target = await cluster.ownerOf(SLOTS.find((other) => other !== slot)!);
    await openSlot(slot, primary, target);
    await primary.call('MIGRATE', target.host, target.port, own, 0, 60_000);
    await primary.call('WAIT', 1, 0);
    expect(await client.call('GET', own)).to.equal('v');
    await handOver(cluster, slot, primary, target);
    await handOver(cluster, slot, target, primary);

    await client.call('GET', own);
    replica.freeze();
    const reply = await client.call('GET', own);
    const { flags } = (await primary.view()).lines.find(({ id }) => id === replica.id)!;
    replica.thaw();
    expect(reply).to.equal('v');
    expect(flags, 'it did not wait for the cluster to notice').to.not.include('fail');
  });

  it("finds the keys of a module's commands", async function () {
    needsProgram(this, 'cc');
    const client = await (
      await startProxy(await startCluster({ config: withBoxModule() }))
    ).client();
    await client.pipeline(SLOTS.map((slot) => ['BOX.SET', tagOf(slot), slot]));
    const replies = await client.pipeline(SLOTS.map((slot) => ['BOX.GET', tagOf(slot)]));
    expect(replies.map(Number)).to.eql(SLOTS);
  });
});
