import { expect } from 'chai';
import fc from 'fast-check';
import { planRebalanceByLoad } from '../../../src/planning/load/rebalance-by-load.js';
import { movesOf } from '../../../src/planning/plan.js';
import { splitSlots } from '../../../src/planning/shares.js';
import { simulate } from '../../../src/planning/simulate.js';
import { slotTotal, type SlotSet } from '../../../src/topology/slots.js';
import type { Topology } from '../../../src/topology/topology.js';
import { fakeTopology, idOf } from '../../support/fake-topology.js';

type Load = Map<number, number>;

const cluster = (shards: number) =>
  fakeTopology(splitSlots(shards).map((slots, i) => ({ name: `p${i}`, slots: `${slots}` })));
const sum = (load: Load, slots: SlotSet) =>
  [...load].reduce((total, [slot, amount]) => total + (slots.has(slot) ? amount : 0), 0);

function run(topology: Topology, load: Load, weights: number[] = [], thresholdPercent = 2) {
  const byId = new Map(weights.map((weight, i) => [idOf(`p${i}`), weight]));
  const plan = planRebalanceByLoad(topology, {
    by: 'keys',
    load,
    weights: byId,
    thresholdPercent,
    skipEmpty: false,
  });
  const after = simulate(topology, plan.steps);
  const loads = topology.nodes.map((_, i) => sum(load, after.byId.get(idOf(`p${i}`))!.slots));
  const moved = movesOf(plan).reduce((total, { slots }) => total + sum(load, slots), 0);
  return { plan, after, loads, moved };
}

const background = (every: number, amount = 1): [number, number][] =>
  Array.from({ length: Math.floor(16384 / every) }, (_, i) => [i * every, amount]);

describe('rebalancing by load', () => {
  it('comes within 5% of the shares or names a slot, and then has nothing to do', () => {
    const tags = fc.array(fc.tuple(fc.nat(6000), fc.integer({ min: 1, max: 2000 })), {
      minLength: 1,
      maxLength: 40,
    });
    const weights = fc.array(fc.constantFrom(1, 1, 1, 2), { minLength: 2, maxLength: 5 });
    fc.assert(
      fc.property(
        tags,
        fc.boolean(),
        weights,
        fc.constantFrom(0, 2),
        (hot, spread, shares, threshold) => {
          const load = new Map([...(spread ? background(16, 5) : []), ...hot]);
          const { plan, after, loads } = run(cluster(shares.length), load, shares, threshold);
          const mean = loads.reduce((a, b) => a + b) / shares.reduce((a, b) => a + b, 0);
          const isEven = loads.every((amount, i) => amount <= mean * shares[i] * 1.05001);
          if (isEven) expect(plan.warnings).to.be.empty;
          else expect(plan.warnings[0].reason).to.match(/slot \d+/i);
          // Slots that are each below 5% of a share can always be fitted.
          if (Math.max(...load.values()) < mean * 0.05) expect(isEven).to.equal(true);
          expect(run(after, load, shares, threshold).plan.steps).to.be.empty;
        },
      ),
      { numRuns: 60 },
    );
  });

  it('finds an even split of a few heavy slots whenever there is one', () => {
    fc.assert(
      fc.property(
        fc.array(fc.integer({ min: 10, max: 40 }), { minLength: 5, maxLength: 8 }),
        (amounts) => {
          const splits = amounts.reduce(
            (some, amount) =>
              some.flatMap((bins) => bins.map((_, i) => bins.with(i, bins[i] + amount))),
            [[0, 0, 0]],
          );
          const limit = (amounts.reduce((a, b) => a + b) / 3) * 1.05;
          const { loads } = run(cluster(3), new Map(amounts.entries()));
          expect(Math.max(...loads) <= limit).to.equal(
            splits.some((bins) => Math.max(...bins) <= limit),
          );
        },
      ),
      { numRuns: 60 },
    );
  });

  it('moves little more than the excess, and heavy slots first', () => {
    const tags = Array.from({ length: 30 }, (_, i): [number, number] => [
      i * 100 + 1,
      500 + i * 20,
    ]);
    const load = new Map([...background(2), ...tags]);
    const { plan, loads, moved } = run(cluster(3), load);
    const mean = loads.reduce((a, b) => a + b) / 3;
    expect(Math.max(...loads)).to.be.below(mean * 1.02);
    expect(moved).to.be.below((sum(load, splitSlots(3)[0]) - mean) * 1.05);
    expect(slotTotal(movesOf(plan))).to.be.below(600);
  });

  it('keeps ranges whole where slots are alike', () => {
    const load = new Map(
      background(1).map(([slot]) => [slot, (slot < 5461 ? 20 : 10) + (slot % 3)]),
    );
    const { after } = run(cluster(3), load);
    expect(after.nodes.flatMap(({ slots }) => slots.ranges).length).to.be.below(10);
  });

  it('leaves a slot that outweighs a share where it is, names it, and evens out the rest', () => {
    const { plan, loads } = run(cluster(3), new Map([...background(4), [77, 5000]]));
    expect(plan.warnings[0].reason).to.contain('Slot 77 alone has 5,000 keys');
    expect(loads[0]).to.equal(5000);
    expect(loads[1]).to.be.closeTo(loads[2], 2);
  });

  it('respects the threshold, and drains a primary of weight 0 whatever the load', () => {
    const load = new Map([...background(4), [1, 150]]);
    expect(run(cluster(3), load, [], 10).plan.steps).to.be.empty;
    expect(run(cluster(3), load, [], 2).plan.steps).not.to.be.empty;
    for (const some of [load, new Map()]) {
      expect(run(cluster(3), some, [0]).after.byId.get(idOf('p0'))!.slots.size).to.equal(0);
    }
  });

  it('levels 200 primaries', () => {
    const load = new Map(background(1).map(([slot]) => [slot, slot < 4000 ? 30 : 10]));
    const { plan } = run(cluster(200), load);
    expect(plan.notes[0]).to.match(/After this, .* [0-4]\.\d% above/);
  });
});
