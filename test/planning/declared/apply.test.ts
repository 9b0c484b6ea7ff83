import { expect } from 'chai';
import fc from 'fast-check';
import { planApply } from '../../../src/planning/declared/apply.js';
import { specOf } from '../../../src/planning/declared/export.js';
import { statedWeight } from '../../../src/planning/declared/spec.js';
import { movesOf } from '../../../src/planning/plan.js';
import { nodesAt } from '../../../src/topology/find-node.js';
import { uncoveredSlots } from '../../../src/topology/ownership.js';
import { slotTotal } from '../../../src/topology/slots.js';
import { topologyOf } from '../../../src/topology/topology.js';
import { expectError } from '../../support/errors.js';
import { fakeTopology, idOf, type FakeNode } from '../../support/fake-topology.js';
import { afterSteps, anyShards, anyStartAndFile, goalOf } from '../../support/paper-cluster.js';

type Wanted = Parameters<typeof goalOf>[1];

const plan = (nodes: FakeNode[], wanted: Wanted, functionSources: string[] = []) =>
  planApply(fakeTopology(nodes), goalOf(nodes, wanted), functionSources);
const listing = (names: string, shards: number, replicas: number): Wanted => ({
  file: names.split(' ').map((name) => ({ name })),
  shards,
  replicas,
});
const kinds = (nodes: FakeNode[], wanted: Wanted, sources?: string[]) =>
  plan(nodes, wanted, sources)
    .steps.map(({ kind }) => kind)
    .join(' ');
const serving = (nodes: FakeNode[]) =>
  fakeTopology(nodes).shards.filter(({ primary }) => !primary.slots.isEmpty);

const SIX: FakeNode[] = ['0-5460', '5461-10922', '10923-16383'].flatMap((slots, i) => [
  { name: `p${i}`, slots, info: { db0: 'keys=9' } },
  { name: `r${i}`, replicaOf: `p${i}` },
]);
const spare = (name: string): FakeNode => ({ name, unjoined: true });
const change = (name: string, changes: Partial<FakeNode>, nodes = SIX) =>
  nodes.map((node) => (node.name === name ? { ...node, ...changes } : node));

function expectToMatch(nodes: FakeNode[], wanted: Wanted) {
  expect(nodes.map(({ name }) => name)).to.have.members(wanted.file.map(({ name }) => name));
  expect(nodes.filter(({ unjoined }) => unjoined && nodes.length > 1)).to.be.empty;
  expect(uncoveredSlots(fakeTopology(nodes)).size).to.equal(0);
  const { members } = goalOf(nodes, wanted);
  const shards = serving(nodes).map(({ primary }) => ({
    slots: primary.slots.size,
    counted: members.filter(
      (node) => (node.primaryId ?? node.id) === primary.id && node.weight !== 0,
    ),
  }));
  expect(shards).to.have.length(wanted.shards);
  const total = shards.reduce((sum, { counted }) => sum + (statedWeight(counted) ?? 1), 0);
  for (const { slots, counted } of shards) {
    expect(counted.length).to.be.above(wanted.replicas);
    expect(slots).to.be.closeTo((16384 * (statedWeight(counted) ?? 1)) / total, 1);
  }
  expect(plan(nodes, wanted).steps).to.be.empty;
}

describe('planning from a cluster file', () => {
  it('converges from any start, and then has nothing to do', () => {
    fc.assert(
      fc.property(anyStartAndFile, fc.boolean(), ({ nodes, ...wanted }, following) => {
        expectToMatch(afterSteps(nodes, plan(nodes, wanted).steps, following), wanted);
      }),
      { numRuns: 60 },
    );
  });

  it('converges from wherever a run was cut short', () => {
    fc.assert(
      fc.property(
        anyStartAndFile,
        fc.nat(),
        fc.boolean(),
        ({ nodes, ...wanted }, cut, following) => {
          const { steps } = plan(nodes, wanted);
          const halfway = afterSteps(nodes, steps.slice(0, cut % (steps.length + 1)), following);
          expectToMatch(afterSteps(halfway, plan(halfway, wanted).steps, following), wanted);
        },
      ),
      { numRuns: 60 },
    );
  });

  it('removes last, and leaves no shard with fewer replicas than it had or needs', () => {
    fc.assert(
      fc.property(anyStartAndFile, ({ nodes, ...wanted }) => {
        const { steps } = plan(nodes, wanted);
        expect(kinds(nodes, wanted)).not.to.match(/remove (?!remove)/);
        const had = new Map(serving(nodes).map((s) => [s.primary.id, s.replicas.length]));
        let now = nodes;
        for (const step of steps) {
          now = afterSteps(now, [step]);
          for (const { primary, replicas } of had.size > 0 ? serving(now) : []) {
            const least = Math.min(had.get(primary.id) ?? Infinity, wanted.replicas);
            expect(replicas.length, `after ${step.kind}`).to.be.at.least(least);
          }
        }
      }),
      { numRuns: 60 },
    );
  });

  it('has nothing to do for an exported file, even after failovers', () => {
    fc.assert(
      fc.property(anyShards(), fc.boolean(), (members, withEmpty) => {
        const nodes = withEmpty
          ? [...members, { name: 'e' }, { name: 'f', replicaOf: 'e' }]
          : members;
        const { spec } = specOf(fakeTopology(nodes));
        const failovers = members
          .filter(({ name }) => name.endsWith('.0'))
          .map(
            ({ name }) => ({ kind: 'failover', node: idOf(name), mode: 'coordinated' }) as const,
          );
        for (const topology of [nodes, afterSteps(nodes, failovers)].map(fakeTopology)) {
          const found = spec.nodes.map(({ address, weight }) => ({
            ...nodesAt(topology, address)[0],
            weight,
          }));
          expect(planApply(topology, { ...spec, members: found }).steps).to.be.empty;
          expect(specOf(topology).spec).to.eql(spec);
        }
      }),
      { numRuns: 60 },
    );
  });

  it("replaces a primary's machine, or a whole shard's, without moving a slot", () => {
    const nodes = [...SIX, spare('a'), spare('b')];
    expect(kinds(nodes.slice(0, 7), listing('a r0 p1 r1 p2 r2', 3, 1))).to.equal(
      'join replicate failover remove',
    );
    expect(kinds(nodes, listing('a b p1 r1 p2 r2', 3, 1))).to.equal(
      'join replicate failover remove remove',
    );
  });

  it('drains the shard that the file leaves out, and no other', () => {
    const moves = movesOf(plan(SIX, listing('p0 r0 p2 r2', 2, 1)));
    expect(new Set(moves.map(({ from }) => from))).to.eql(new Set([idOf('p1')]));
    expect(slotTotal(moves)).to.equal(5462);
  });

  it('makes primaries of spare replicas, and gives them the functions before any slot', () => {
    expect(kinds(SIX, listing('p0 r0 p1 r1 p2 r2', 5, 0), [idOf('p0')])).to.equal(
      'reset reset copy-functions join move-slots',
    );
  });

  it('waits for a sync that an earlier run began before it removes the old replica', () => {
    const nodes = [...SIX, { name: 'a', replicaOf: 'p0', info: { master_link_status: 'down' } }];
    expect(kinds(nodes, listing('p0 a p1 r1 p2 r2', 3, 1))).to.equal('replicate remove');
  });

  it('counts the forced failover of a dead primary as data loss', () => {
    const nodes = [...change('p0', { dead: true }), spare('a')];
    const { steps, dataLoss } = plan(nodes, listing('a r0 p1 r1 p2 r2', 3, 1));
    expect(steps[1]).to.eql({ kind: 'failover', node: idOf('r0'), mode: 'force' });
    expect(dataLoss).not.to.be.empty;
  });

  it('refuses what it cannot reach safely', async () => {
    const all = listing('p0 r0 p1 r1 p2 r2', 3, 1);
    await expectError('node-unreachable', () => plan(change('r0', { dead: true }), all));
    await expectError('uncovered-slots', () => plan(change('p0', { slots: '1-5460' }), all));
    const lost = change('r0', { dead: true }, change('p0', { dead: true }));
    await expectError('shard-lost', () => plan(lost, listing('p1 r1 p2 r2', 2, 1)));
    const used = [...SIX, { ...spare('a'), info: { db0: 'keys=1' } }];
    await expectError('node-not-empty', () => plan(used, listing('p0 r0 p1 r1 p2 a', 3, 1)));
    const tiny = { ...all, file: [{ name: 'p0', weight: 1e-6 }, ...all.file.slice(1)] };
    await expectError('bad-weights', () => plan(SIX, tiny));
    const other = fakeTopology([{ name: 'x', host: '10.9.9.9', slots: '0-16383' }]).nodes;
    const both = topologyOf([...fakeTopology(SIX).nodes, ...other], idOf('p0'));
    await expectError('different-clusters', () =>
      planApply(both, { shards: 3, replicas: 1, members: both.nodes }),
    );
  });
});
