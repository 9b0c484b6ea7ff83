import { expect } from 'chai';
import fc from 'fast-check';
import { crowding } from '../../../src/planning/placement/crowding.js';
import { placeCluster } from '../../../src/planning/placement/new-cluster.js';
import { evenPrimaries } from '../../../src/planning/spread/even-primaries.js';
import { planSpread } from '../../../src/planning/spread/spread.js';
import { primariesOf, type ClusterNode } from '../../../src/topology/topology.js';
import { fakeTopology, type FakeNode } from '../../support/fake-topology.js';
import { afterSteps, anyShards } from '../../support/paper-cluster.js';

const anyCluster = fc.tuple(anyShards(1, 6), fc.boolean()).map(([nodes, zoned]) =>
  nodes.map((node) => ({
    ...node,
    zone: zoned ? (node.host! < '10.0.0.3' ? 'x' : 'y') : undefined,
  })),
);
const groupsOf = (nodes: FakeNode[]) =>
  fakeTopology(nodes).shards.map(({ primary, replicas }) => [primary, ...replicas]);
const total = (groups: ClusterNode[][]) => groups.reduce((sum, group) => sum + crowding(group), 0);

/** Shards as words, such as `ab`: a primary on host a, with a replica on host b. */
const layout = (words: string) =>
  words.split(' ').flatMap((word, i) =>
    [...word].map((host, j): FakeNode => ({
      name: `${i}.${j}`,
      host,
      ...(j === 0 ? { slots: `${i}` } : { replicaOf: `${i}.0` }),
    })),
  );
const costOf = (words: string) => {
  const { steps } = planSpread(fakeTopology(layout(words)));
  const syncs = steps.flatMap((step) => (step.kind === 'replicate' ? step.replicas : [])).length;
  return { syncs, failovers: steps.filter(({ kind }) => kind === 'failover').length };
};

describe('spreading', () => {
  it('picks primaries as well as trying every choice does, with as few failovers', () => {
    const scoreOf = (primaries: ClusterNode[]) => [
      crowding(primaries),
      primaries.filter(({ role }) => role === 'replica').length,
    ];
    fc.assert(
      fc.property(anyCluster, (nodes) => {
        const groups = groupsOf(nodes);
        const choices = groups.reduce<ClusterNode[][]>(
          (some, group) => some.flatMap((chosen) => group.map((node) => [...chosen, node])),
          [[]],
        );
        const [best] = choices.map(scoreOf).sort((a, b) => a[0] - b[0] || a[1] - b[1]);
        expect(scoreOf(evenPrimaries(groups))).to.eql(best);
      }),
    );
  });

  it('never makes placement or replica counts worse, and then has nothing to do', () => {
    fc.assert(
      fc.property(anyCluster, (nodes) => {
        const { steps } = planSpread(fakeTopology(nodes));
        const after = afterSteps(nodes, steps);
        const fewest = (some: FakeNode[]) =>
          Math.min(...groupsOf(some).map(({ length }) => length));
        expect(total(groupsOf(after))).to.be.at.most(total(groupsOf(nodes)));
        expect(fewest(after)).to.be.at.least(fewest(nodes));
        expect(planSpread(fakeTopology(after)).steps).to.be.empty;
        let now = nodes;
        for (const step of steps) {
          const { byId } = fakeTopology(now);
          const givers = (step.kind === 'replicate' ? step.replicas : []).map(
            ({ node }) => byId.get(node)!.primaryId,
          );
          expect(new Set(givers).size, 'one replica of a shard at a time').to.equal(givers.length);
          now = afterSteps(now, [step]);
        }
      }),
    );
  });

  it('keeps shards apart as well as a new cluster on the same nodes would', () => {
    const words = fc
      .integer({ min: 2, max: 3 })
      .chain((size) =>
        fc.array(
          fc.string({ unit: fc.constantFrom(...'abcd'), minLength: size, maxLength: size }),
          { minLength: 2, maxLength: 6 },
        ),
      );
    fc.assert(
      fc.property(words, (shards) => {
        const nodes = layout(shards.join(' '));
        const topology = fakeTopology(nodes);
        const fresh = placeCluster(topology.nodes, primariesOf(topology).length);
        expect(total(groupsOf(afterSteps(nodes, planSpread(topology).steps)))).to.equal(
          total(fresh.map(({ primary, replicas }) => [primary, ...replicas])),
        );
      }),
    );
  });

  it('spends no more syncs and failovers than it must', () => {
    expect(costOf('ab bc ca')).to.eql({ syncs: 0, failovers: 0 });
    expect(costOf('ab ac bc')).to.eql({ syncs: 0, failovers: 1 });
    expect(costOf('aa bb cc')).to.eql({ syncs: 3, failovers: 0 });
    expect(costOf('aa bb cc dd')).to.eql({ syncs: 4, failovers: 0 });
    expect(costOf('aab bc')).to.eql({ syncs: 1, failovers: 0 });
    expect(costOf('aa aa aa')).to.eql({ syncs: 0, failovers: 0 });
  });
});
