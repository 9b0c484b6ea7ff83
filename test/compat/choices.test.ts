import { expect } from 'chai';
import fc from 'fast-check';
import { chooseLayout, chooseRebalance, chooseReshard } from '../../src/compat/choices.js';
import { twoDecimals } from '../../src/compat/report.js';
import { SlotSet } from '../../src/topology/slots.js';

/** All slots, cut at random places. A node may get none. */
const anyNodes = fc
  .array(
    fc.tuple(fc.oneof(fc.nat(16384), fc.constant(0)), fc.constantFrom(0, 0.01, 1, 1, 2.5, 1e6)),
    { minLength: 1, maxLength: 12 },
  )
  .map((pairs) => {
    const cuts = [
      ...pairs
        .map(([cut]) => cut)
        .sort((a, b) => a - b)
        .slice(1),
      16384,
    ];
    return pairs.map(([, weight], i) => ({
      id: `${i}`,
      weight,
      slots: SlotSet.all.lowest(cuts[i]).minus(SlotSet.all.lowest(cuts[i - 1] ?? 0)),
    }));
  });

describe("redis-cli's choices", () => {
  it('rebalance: nobody both gives and takes, and a weight of 0 ends with nothing', () => {
    fc.assert(
      fc.property(anyNodes, (nodes) => {
        fc.pre(nodes.some(({ weight }) => weight > 0));
        const moves = chooseRebalance(nodes, 0.001);
        const total = nodes.reduce((sum, { weight }) => sum + weight, 0);
        for (const { id, slots, weight } of nodes) {
          const [given, taken] = (['from', 'to'] as const).map((end) =>
            SlotSet.union(moves.filter((move) => move[end] === id).map((move) => move.slots)),
          );
          expect([given.size * taken.size, given.minus(slots).size]).to.deep.equal([0, 0]);
          expect(slots.size - given.size + taken.size).to.be.closeTo(
            (16384 * weight) / total,
            weight && nodes.length,
          );
        }
        expect(chooseRebalance(nodes, 0)).to.deep.equal([]);
      }),
      { numRuns: 300 },
    );
  });

  it('reshard: never more than asked for, and short by less than a slot for each source', () => {
    fc.assert(
      fc.property(anyNodes, fc.integer({ min: 1, max: 16384 }), (nodes, amount) => {
        const moved = SlotSet.union(
          chooseReshard(nodes, 'target', amount).map(({ slots }) => slots),
        );
        expect(moved.size).to.be.within(amount - nodes.length, amount);
      }),
    );
  });

  it('create: every node has one place, and shards differ by one replica at most', () => {
    fc.assert(
      fc.property(
        fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 5, maxLength: 20 }),
        fc.nat(4),
        (hosts, replicas) => {
          const addresses = hosts.map((host, port) => ({ host, port }));
          const layout = chooseLayout(addresses, replicas);
          expect(layout.flatMap((shard) => [shard.primary, ...shard.replicas])).to.have.members(
            addresses,
          );
          const sizes = layout.map((shard) => shard.replicas.length);
          expect(Math.min(...sizes)).to.be.at.least(Math.max(replicas, Math.max(...sizes) - 1));
        },
      ),
    );
  });

  it('rounds halves as C does', () => {
    expect([0.125, 0.375, 0.126, 2].map(twoDecimals)).to.deep.equal([
      '0.12',
      '0.38',
      '0.13',
      '2.00',
    ]);
  });
});
