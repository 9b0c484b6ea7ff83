import { expect } from 'chai';
import { parseClusterFile } from '../../src/formats/cluster-file.js';
import { addNode } from '../../src/operations/add-node.js';
import { apply } from '../../src/operations/apply.js';
import { rebalance } from '../../src/operations/rebalance.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';

const LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";

async function start({ withFunctions }: { withFunctions: boolean }) {
  const config = { 'min-replicas-to-write': 1 };
  const cluster = await startCluster({ shards: 1, replicas: 1, spare: 2, config });
  const keys = await eventually(() => fill(cluster, 300));
  const hasFunctions = withFunctions && parseInt((await cluster.primaries[0].info()).version) >= 7;
  if (hasFunctions) await cluster.primaries[0].call('FUNCTION', 'LOAD', LIBRARY);
  return { cluster, keys, hasFunctions };
}

async function expectGrown({ cluster, keys, hasFunctions }: Awaited<ReturnType<typeof start>>) {
  const { shards } = await cluster.expectHealthy();
  expect(shards.map(({ primary, replicas }) => [primary.slots.size, replicas.length])).to.eql([
    [8192, 1],
    [8192, 1],
  ]);
  await expectKeys(cluster, keys);
  if (hasFunctions)
    expect(await cluster.node(shards[0].primary.id).number('FCALL', 'one', 0)).to.equal(1);
  if (hasFunctions)
    expect(await cluster.node(shards[1].primary.id).number('FCALL', 'one', 0)).to.equal(1);
}

async function addEmptyShard(cluster: TestCluster) {
  const [primary, replica] = cluster.spares;
  const { plan } = await cluster.change(
    addNode({ address: primary.server.address, as: 'primary' }),
  );
  await cluster.change(
    addNode({ address: replica.server.address, as: 'replica', primary: primary.id }),
  );
  return plan;
}

describe('growing a cluster that has min-replicas-to-write', () => {
  it('works with apply, which gives a new shard its replica before its functions and slots', async () => {
    const setup = await start({ withFunctions: true });
    const nodes = [...setup.cluster.nodes, ...setup.cluster.spares].map(({ address }) => address);
    const spec = parseClusterFile(JSON.stringify({ version: 1, replicas: 1, nodes }), 'file');
    await setup.cluster.change(apply(spec));
    await expectGrown(setup);
  });

  it('works with an empty primary, its replica, and then rebalance', async () => {
    const setup = await start({ withFunctions: false });
    await addEmptyShard(setup.cluster);
    const { plan } = await setup.cluster.change(rebalance());
    expect(plan.warnings.join()).not.to.include('no replica');
    await expectGrown(setup);
  });

  it('leaves the functions to a second add-node, and says so', async function () {
    const setup = await start({ withFunctions: true });
    if (!setup.hasFunctions) return this.skip();
    const [primary] = setup.cluster.spares;
    const { warnings } = await addEmptyShard(setup.cluster);
    expect(warnings.join()).to.include(
      `rct add-node ${primary.address} ${setup.cluster.address} --rebalance`,
    );
    await setup.cluster.change(addNode({ address: primary.server.address, as: 'rebalance' }));
    await expectGrown(setup);
  });
});
