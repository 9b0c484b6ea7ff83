import { expect } from 'chai';
import fc from 'fast-check';
import { drainMoves } from '../../src/planning/drain.js';
import { unfinishedMoves } from '../../src/planning/open-moves.js';
import { movesOf } from '../../src/planning/plan.js';
import { planRebalance } from '../../src/planning/rebalance.js';
import { movesByCount, planRange } from '../../src/planning/reshard.js';
import { simulate } from '../../src/planning/simulate.js';
import type { Move } from '../../src/topology/move.js';
import { uncoveredSlots } from '../../src/topology/ownership.js';
import { SLOT_COUNT, SlotSet } from '../../src/topology/slots.js';
import { nodeById, primariesOf } from '../../src/topology/topology.js';
import { expectError } from '../support/errors.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';

/** Primaries with scattered ranges, some of them empty. */
const layouts = fc
  .record({
    primaries: fc.integer({ min: 2, max: 12 }),
    cuts: fc.uniqueArray(fc.integer({ min: 1, max: SLOT_COUNT - 1 }), { maxLength: 20 }),
    owners: fc.array(fc.nat(), { minLength: 21, maxLength: 21 }),
  })
  .map(({ primaries, cuts, owners }) => {
    const edges = [0, ...cuts.toSorted((a, b) => a - b), SLOT_COUNT];
    const ranges = edges.slice(1).map((end, i) => `${edges[i]}-${end - 1}`);
    return fakeTopology(
      Array.from({ length: primaries }, (_, n) => ({
        name: `p${n}`,
        slots: ranges.filter((_, i) => owners[i] % primaries === n).join(','),
      })),
    );
  });

const evenly = (amount: number, empty = 0): FakeNode[] =>
  Array.from({ length: amount + empty }, (_, n) => {
    const edge = (at: number) => Math.round((SLOT_COUNT * at) / amount);
    return { name: `p${n}`, slots: n < amount ? `${edge(n)}-${edge(n + 1) - 1}` : '' };
  });
const exactly = (weights = new Map<string, number>()) => ({
  weights,
  thresholdPercent: 0,
  skipEmpty: false,
});
const total = (moves: readonly Move[]) => moves.reduce((sum, move) => sum + move.slots.size, 0);

describe('planning a rebalance', () => {
  it('reaches every share within one slot, by the fewest moves, and then rests', () => {
    const weightLists = fc.array(fc.constantFrom(0, 0.01, 0.5, 1, 1, 1, 2, 7), { minLength: 12 });
    fc.assert(
      fc.property(layouts, weightLists, (before, list) => {
        const weights = new Map(before.nodes.map(({ id }, n) => [id, n === 0 ? 1 : list[n]]));
        const sum = [...weights.values()].reduce((a, b) => a + b);
        const shareOf = (id: string) => (SLOT_COUNT * weights.get(id)!) / sum;
        const plan = planRebalance(before, exactly(weights));
        const after = simulate(before, plan.steps);

        expect(uncoveredSlots(after).isEmpty).to.equal(true);
        for (const { id, slots } of after.nodes) {
          expect(Math.abs(slots.size - shareOf(id))).to.be.below(1);
        }
        // Those who are short must reach their floor, and those who are over must reach their ceiling.
        const excess = (round: typeof Math.ceil, sign: number) =>
          before.nodes.reduce(
            (all, { id, slots }) => all + Math.max(0, sign * (slots.size - round(shareOf(id)))),
            0,
          );
        const fewest = Math.max(excess(Math.ceil, 1), excess(Math.floor, -1));
        expect(total(movesOf(plan))).to.equal(fewest);
        const givers = new Set(movesOf(plan).map(({ from }) => from));
        expect(movesOf(plan).filter(({ to }) => givers.has(to))).to.be.empty;
        expect(planRebalance(after, exactly(weights)).steps).to.be.empty;
      }),
    );
  });

  it('evens out 200 primaries', () => {
    const before = fakeTopology(evenly(130, 70));
    const sizes = simulate(before, planRebalance(before, exactly()).steps).nodes.map(
      ({ slots }) => slots.size,
    );
    expect([...new Set(sizes)].sort()).to.eql([81, 82]);
  });

  it('doubles a cluster with one move and one range for each primary', () => {
    const before = fakeTopology(evenly(6, 6));
    const plan = planRebalance(before, exactly());
    expect(movesOf(plan)).to.have.length(6);
    for (const { slots } of simulate(before, plan.steps).nodes)
      expect(slots.ranges).to.have.length(1);
  });

  it('moves the border between neighbours', () => {
    const before = fakeTopology([
      { name: 'a', slots: '0-999' },
      { name: 'b', slots: '1000-16383' },
    ]);
    expect(`${movesOf(planRebalance(before, exactly()))[0].slots}`).to.equal('1000-8191');
  });

  it('leaves a cluster within the threshold alone, and empty primaries on request', () => {
    const before = fakeTopology([
      { name: 'a', slots: '0-8099' },
      { name: 'b', slots: '8100-16383' },
      { name: 'empty' },
    ]);
    const goal = { ...exactly(), skipEmpty: true };
    expect(planRebalance(before, { ...goal, thresholdPercent: 2 }).steps).to.be.empty;
    expect(total(movesOf(planRebalance(before, { ...goal, thresholdPercent: 1 })))).to.equal(92);
  });

  it('refuses weights that make no sense', async () => {
    const before = fakeTopology([...evenly(1), { name: 'r', replicaOf: 'p0' }]);
    const plan = (name: string, weight: number) => () =>
      planRebalance(before, exactly(new Map([[idOf(name), weight]])));
    await expectError('bad-weights', plan('p0', 0));
    await expectError('not-a-primary', plan('r', 2));
    expect(plan('r', 0)().steps).to.be.empty;
  });
});

describe('planning a drain', () => {
  const holding = (megabytes: number, limit: number) => ({
    db0: 'keys=1000',
    used_memory: megabytes * 1e6,
    maxmemory: limit * 1e6,
  });
  const cluster = (limitOfC: number) =>
    fakeTopology([
      { name: 'a', slots: '0-3999', info: holding(80, 0) },
      { name: 'b', slots: '4000-7999', info: holding(10, 0) },
      { name: 'b2', replicaOf: 'b', info: holding(10, 35) },
      { name: 'c', slots: '8000-16383', info: holding(10, limitOfC) },
    ]);

  it('gives a shard no more than its tightest member has room for', () => {
    const shares = drainMoves(cluster(1000), idOf('a')).map(({ to, slots }) => [to, slots.size]);
    expect(shares).to.have.deep.members([
      [idOf('b'), 1000],
      [idOf('c'), 3000],
    ]);
  });

  it('refuses when the others lack room together', async () => {
    await expectError('no-room', () => drainMoves(cluster(50), idOf('a')));
  });
});

describe('planning a reshard', () => {
  it('takes exactly the count, lowest first and in proportion', () => {
    fc.assert(
      fc.property(layouts, fc.nat(), (topology, seed) => {
        const target = primariesOf(topology).at(-1)!;
        const available = SLOT_COUNT - target.slots.size;
        const amount = 1 + (seed % available);
        const moves = movesByCount(topology, target, 'all', amount);
        expect(total(moves)).to.equal(amount);
        for (const { from, slots } of moves) {
          const had = nodeById(topology, from).slots;
          expect(slots.equals(had.lowest(slots.size))).to.equal(true);
          expect(Math.abs(slots.size - (amount * had.size) / available)).to.be.below(1);
        }
      }),
    );
  });

  it('gives a range to the target, and then has nothing to do', () => {
    const slot = fc.integer({ min: 0, max: SLOT_COUNT - 1 });
    fc.assert(
      fc.property(layouts, slot, slot, (before, a, b) => {
        const range = SlotSet.fromRanges([[Math.min(a, b), Math.max(a, b)]]);
        const target = before.nodes[0];
        const after = simulate(before, planRange(before, target, range).steps);
        expect(nodeById(after, target.id).slots.equals(target.slots.plus(range))).to.equal(true);
        expect(planRange(after, nodeById(after, target.id), range).steps).to.be.empty;
      }),
    );
  });
});

describe('finding unfinished moves', () => {
  const found = (a: Partial<FakeNode>, b: Partial<FakeNode>, c: Partial<FakeNode> = {}) =>
    unfinishedMoves(
      fakeTopology([
        { name: 'a', slots: '0-99', ...a },
        { name: 'b', slots: '100-199', ...b },
        { name: 'b2', replicaOf: 'b' },
        { name: 'c', slots: '200-16383', ...c },
      ]),
    ).map(({ from, to, slots }) => [from, to, `${slots}`]);
  const forwards = (slot: number) => [[idOf('a'), idOf('b'), `${slot}`]];

  it('finishes forwards from each half-done state', () => {
    expect(found({}, { importing: { 5: 'a' } })).to.eql(forwards(5));
    expect(found({ migrating: { 5: 'b' } }, { importing: { 5: 'a' } })).to.eql(forwards(5));
    expect(found({ migrating: { 100: 'b' } }, {})).to.eql(forwards(100));
  });

  it('follows a target that has failed over', () => {
    expect(found({ migrating: { 5: 'b2' } }, {})).to.eql(forwards(5));
  });

  it('leaves marks that contradict each other', () => {
    expect(found({ migrating: { 5: 'b' } }, {}, { importing: { 5: 'a' } })).to.be.empty;
    expect(found({}, { importing: { 5: 'a' } }, { importing: { 5: 'a' } })).to.be.empty;
  });
});

describe('the invariant checker', () => {
  const topology = fakeTopology([...evenly(2), { name: 'r', replicaOf: 'p0' }]);
  const [p0, p1, r] = ['p0', 'p1', 'r'].map(idOf);
  const move = (from: string, to: string, slots: string) => ({
    from,
    to,
    slots: SlotSet.parse(slots),
  });
  const unsound = {
    'a slot moved twice': { kind: 'move-slots', moves: [move(p0, p1, '1-5'), move(p0, p1, '5')] },
    'slots for a replica': { kind: 'move-slots', moves: [move(p0, r, '1')] },
    'a second owner': {
      kind: 'assign-slots',
      assignments: [{ node: p1, slots: SlotSet.parse('1') }],
    },
    'a replica with slots': { kind: 'replicate', replicas: [{ node: p1, primary: p0 }] },
    'the removal of slots': { kind: 'remove', node: p1, shutdown: false },
  };
  for (const [name, step] of Object.entries(unsound)) {
    it(`rejects ${name}`, () =>
      expectError('unsound-plan', () => simulate(topology, [step as any])));
  }
});
