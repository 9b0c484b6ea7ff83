import { expect } from 'chai';
import { fix } from '../../src/operations/fix.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { moveRange } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';

async function hearsFrom(viewer: TestNode, { id }: TestNode) {
  const since = Date.now();
  await eventually(async () => {
    const lines = (await viewer.text('CLUSTER', 'NODES')).split('\n');
    return Number(lines.find((line) => line.startsWith(id))!.split(' ')[5]) > since;
  });
}

async function dropSlot() {
  const cluster = await startCluster({ replicas: 1, config: { 'cluster-node-timeout': 6000 } });
  const [owner, ...others] = cluster.nodes;
  const keys = await fill(cluster, 20, { slots: [6] });
  await owner.call('CLUSTER', 'DELSLOTS', 6);
  // The first answer may have been on its way already.
  for (let round = 0; round < 2; round++)
    await Promise.all(others.map((viewer) => hearsFrom(viewer, owner)));
  return {
    cluster,
    owner,
    repair: () => cluster.change(fix()),
    async failOverTo(replica: TestNode) {
      await promote(replica);
      await eventually(async () => (await owner.myself()).role === 'replica', 15_000);
    },
    async expectKeptBy(heir: TestNode) {
      expect((await heir.myself()).slots.has(6)).to.equal(true);
      await cluster.becomesHealthy();
      await expectKeys(cluster, keys);
    },
  };
}

describe('a slot that its owner dropped, and that fix gave back', () => {
  it('keeps its keys through a later failover', async () => {
    const { cluster, repair, failOverTo, expectKeptBy } = await dropSlot();
    await repair();
    await failOverTo(cluster.replicas[0]);
    await expectKeptBy(cluster.replicas[0]);
  });

  it("keeps them if another shard's replica joins the owner, and takes over", async () => {
    const { cluster, owner, repair, failOverTo, expectKeptBy } = await dropSlot();
    const newcomer = cluster.replicas[1];
    await repair();
    await newcomer.call('CLUSTER', 'REPLICATE', owner.id);
    await cluster.becomesHealthy();
    await failOverTo(newcomer);
    await expectKeptBy(newcomer);
  });

  it('keeps them if it moves, and the new owner hears a late claim of the old one', async () => {
    const { cluster, owner, repair, expectKeptBy } = await dropSlot();
    const target = cluster.primaries[1];
    await repair();
    await moveRange(cluster, '6', target);
    await owner.call('CLUSTER', 'SETSLOT', 6, 'NODE', owner.id);
    await eventually(async () => !(await owner.myself()).slots.has(6), 15_000);
    await expectKeptBy(target);
  });

  for (const halfway of ['fix was killed', 'the owner was replaced']) {
    it(`keeps them if ${halfway} halfway`, async () => {
      const { cluster, owner, repair, failOverTo, expectKeptBy } = await dropSlot();
      const [replica] = cluster.replicas;
      // The first thing that fix does. Some servers have done it by themselves.
      const viewers = halfway === 'fix was killed' ? cluster.nodes : [replica];
      for (const node of viewers.filter((node) => node !== owner))
        await node.connection.pipeline([['CLUSTER', 'DELSLOTS', 6]]);
      const steps = [repair, () => failOverTo(replica)];
      for (const step of halfway === 'fix was killed' ? steps : steps.reverse()) await step();
      await expectKeptBy(replica);
    });
  }
});
