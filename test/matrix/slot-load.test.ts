import { expect } from 'chai';
import { readSlotLoad } from '../../src/keyspace/slot-load.js';
import { reachableNodes } from '../../src/topology/topology.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { fill, tagOf } from '../support/keys.js';
import { startNode } from '../support/node.js';
import { connectClient, plain } from '../support/routing.js';

describe('the load of slots on each server', () => {
  const wanted = { 'cluster-slot-stats-enabled': 'yes', 'cluster-databases': '4' };
  const config: Record<string, string> = {};
  let cluster: TestCluster;

  before(async () => {
    const node = await startNode();
    for (const [name, value] of Object.entries(wanted)) {
      if (plain(await node.call('CONFIG', 'GET', name)).length > 0) config[name] = value;
    }
    cluster = await startCluster({ shards: 1, config });
    await fill(cluster, 100, { slots: [1], valueBytes: 1000 });
    await fill(cluster, 10, { slots: [2], valueBytes: 1000 });
  });

  async function readLoad() {
    const handle = cluster.open();
    return readSlotLoad(handle, reachableNodes(await handle.observe())[0], { sampleSize: 20 });
  }

  it('gives keys and memory, by whichever means the server has', async () => {
    const { keys, memory } = await readLoad();
    expect(Object.fromEntries(keys)).to.deep.equal({ 1: 100, 2: 10 });
    expect(memory.get(1)).to.be.within(100_000, 150_000);
    expect(memory.get(2)).to.be.within(10_000, 15_000);
  });

  it('uses SLOT-STATS where there is one', async function () {
    if (!config['cluster-slot-stats-enabled']) this.skip();
    const { sources, cpu } = await readLoad();
    expect(sources).to.include({ keys: 'slot-stats', cpu: 'slot-stats' });
    const reported = plain(
      await cluster.primaries[0].call('CLUSTER', 'SLOT-STATS', 'SLOTSRANGE', 1, 1),
    );
    expect(sources.memory).to.equal(
      reported[0][1].includes('memory-bytes') ? 'slot-stats' : 'sampling',
    );
    expect(cpu.get(1)).to.be.above(0);
  });

  it('adds up all databases, which a client can choose among', async function () {
    if (!config['cluster-databases']) this.skip();
    const client = await connectClient(cluster, { database: 3 });
    await client.call('MSET', tagOf(2), 'x'.repeat(50_000), tagOf(3), 1);
    expect(await client.call('DBSIZE')).to.equal(2);
    const { keys, memory } = await readLoad();
    expect(Object.fromEntries(keys)).to.deep.equal({ 1: 100, 2: 11, 3: 1 });
    expect(memory.get(2)).to.be.above(60_000);
  });
});
