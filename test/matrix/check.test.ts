import { expect } from 'chai';
import { examine } from '../../src/cluster/check.js';
import { reshard } from '../../src/operations/reshard.js';
import { sessionOf } from '../../src/cluster/session.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { startNode } from '../support/node.js';

async function findingsOf(cluster: TestCluster) {
  const handle = cluster.open();
  return (await examine(sessionOf(handle)).finally(() => handle.close())).findings;
}

describe('check, on servers that have the feature', () => {
  let features: { atomic: boolean; databases: boolean };
  before(async () => {
    const node = await startNode();
    const replies = await node.connection.pipeline([
      ['CLUSTER', 'MIGRATION', 'STATUS', 'ALL'],
      ['CLUSTER', 'GETSLOTMIGRATIONS'],
      ['CONFIG', 'GET', 'cluster-databases'],
    ]);
    features = {
      atomic: replies.slice(0, 2).some(Array.isArray),
      databases: `${replies[2]}` !== '',
    };
  });

  it('reports an atomic migration, and never takes its keys for stranded', async function () {
    if (!features.atomic) return this.skip();
    const cluster = await startCluster({ shards: 2 });
    const [[source, target], range] = [cluster.primaries, SlotSet.parse('0-99')];
    await fill(cluster, 2000, { slots: range, valueBytes: 2000 });
    await fill(cluster, 10, { slots: [5000, 16000] });
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', 500);
    const seen = new Set<string>();
    let moved = false;
    const moving = cluster
      .change(reshard({ to: target.id, range }), { moving: { engine: 'atomic' } })
      .finally(() => (moved = true));
    await eventually(async () => {
      const wasOver = moved;
      for (const { code, slots } of await findingsOf(cluster)) seen.add(`${code} ${slots}`);
      return wasOver;
    });
    await moving;
    expect([...seen]).to.include('migration-running 0-99');
    expect([...seen].join()).not.to.include('stranded-keys');
  });

  it('finds a key that is stranded in another database', async function () {
    if (!features.databases) return this.skip();
    const cluster = await startCluster({ shards: 2, config: { 'cluster-databases': 16 } });
    const [owner, holder] = cluster.primaries;
    await holder.call('CLUSTER', 'SETSLOT', 7, 'IMPORTING', owner.id);
    await holder.connect([['SELECT', 5]]).batch([['ASKING'], ['SET', tagOf(7), 'x']]);
    await holder.call('CLUSTER', 'SETSLOT', 7, 'STABLE');
    const [{ code, slots }] = await findingsOf(cluster);
    expect(`${code} ${slots}`).to.equal('stranded-keys 7');
  });
});
