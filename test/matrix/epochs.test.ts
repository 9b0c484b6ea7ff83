import { expect } from 'chai';
import type { Topology } from '../../src/topology/topology.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectKeys, fill } from '../support/keys.js';
import { intercept, moveRange, REAL_MIGRATE } from '../support/moves.js';
import type { TestNode } from '../support/node.js';

const CLAIM = /SETSLOT\r\n\$\d+\r\n\d+\r\n\$4\r\nNODE\r\n/;

describe('the epoch of a source, at the handover', () => {
  let cluster: TestCluster;
  let source: TestNode, target: TestNode, third: TestNode;

  beforeEach(async () => {
    cluster = await startCluster({ shards: 6 });
    // The node with the highest epoch cannot be made to raise it.
    const byEpoch = [...(await cluster.observe()).nodes].sort(
      (a, b) => a.configEpoch - b.configEpoch,
    );
    [source, target, third] = byEpoch.map(({ id }) => cluster.node(id));
  });

  /** This stands for the claim of another move. Most servers tell no one of it at once. */
  async function raiseEpoch(node: TestNode) {
    expect(await node.text('CLUSTER', 'BUMPEPOCH')).to.include('BUMPED');
  }

  async function expectSettled(moments: { before?: () => unknown; during?: () => unknown }) {
    const slots = (await source.myself()).slots.lowest(100);
    const keys = await fill(cluster, 100, { slots });
    let atClaim: Topology | undefined;
    const traps = [
      await intercept(target, CLAIM, async () => (atClaim = await cluster.observe())),
      await intercept(source, REAL_MIGRATE, () => moments.during?.()),
    ];
    const map = traps.flatMap(({ access }) => access.map);
    await moments.before?.();
    await moveRange(cluster, `${slots}`, target, { access: { map } });

    const { configEpoch } = atClaim!.byId.get(source.id)!;
    for (const node of atClaim!.nodes.filter(({ id }) => id !== source.id)) {
      expect(node.report!.currentEpoch, 'heard of').to.be.at.least(configEpoch);
      expect(node.configEpoch, 'shared').not.to.equal(configEpoch);
    }
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  }

  it('is one that every node has heard of, so that none can take it too', () =>
    expectSettled({ before: () => raiseEpoch(source) }));

  it('is not shared with a node that neither end has heard from', () =>
    expectSettled({ before: () => Promise.all([source, third].map(raiseEpoch)) }));

  it('is settled again if it rose while keys moved', () =>
    expectSettled({ during: () => raiseEpoch(source) }));
});
