import { expect } from 'chai';
import fc from 'fast-check';
import { nextMoves } from '../../src/migration/scheduler.js';
import type { Move } from '../../src/topology/move.js';
import { SlotSet } from '../../src/topology/slots.js';

const NODES = ['a', 'b', 'c', 'd', 'e', 'f'];

/** Any moves at all: chains, rings and swaps, of nodes that may keep no slot of their own. */
const plans = fc.record({
  moves: fc
    .array(
      fc.record({
        ends: fc.shuffledSubarray(NODES, { minLength: 2, maxLength: 2 }),
        size: fc.integer({ min: 2, max: 9 }),
        engine: fc.constantFrom('migrate' as const, 'atomic' as const),
      }),
      { minLength: 1, maxLength: 12 },
    )
    .map((list) =>
      list.map(({ ends: [from, to], size, engine }, index): Move => {
        return {
          from,
          to,
          engine,
          slots: SlotSet.fromRanges([[index * 10, index * 10 + size - 1]]),
        };
      }),
    ),
  kept: fc.array(fc.nat(1), { minLength: NODES.length }),
  parallel: fc.integer({ min: 1, max: 6 }),
  endings: fc.infiniteStream(fc.nat()),
});

describe('the scheduler', () => {
  it('keeps its rules and finishes, in whatever order moves end', () => {
    fc.assert(
      fc.property(plans, ({ moves, kept, parallel, endings }) => {
        const slotCounts = new Map(NODES.map((id, index) => [id, kept[index]]));
        const shift = (id: string, by: number) => slotCounts.set(id, slotCounts.get(id)! + by);
        for (const { from, slots } of moves) shift(from, slots.size);
        const running: Move[] = [];
        const done: Move[] = [];
        for (let waiting = moves; waiting.length + running.length > 0;) {
          const next = nextMoves({ waiting, running, slotCounts, parallel });
          waiting = next.waiting;
          running.push(...next.start);

          expect(running.length).to.be.within(1, parallel);
          for (const move of running) {
            const others = running.filter((other) => other !== move);
            expect(others.map(({ to }) => to)).not.to.include(move.from);
            if (move.engine !== 'atomic') continue;
            const busy = others.flatMap(({ from, to }) => [from, to]);
            expect(busy).not.to.include(move.from).and.not.to.include(move.to);
          }
          const [ended] = running.splice(endings.next().value % running.length, 1);
          done.push(ended);
          shift(ended.from, -ended.slots.size);
          shift(ended.to, ended.slots.size);
          if (slotCounts.get(ended.from) === 0) {
            expect([...waiting, ...running].map(({ to }) => to)).not.to.include(ended.from);
          }
        }
        const journeys = (list: Move[]) =>
          list.flatMap(({ from, to, slots }) => [...slots].map((slot) => `${slot} ${from} ${to}`));
        expect(journeys(done).sort()).to.eql(journeys(moves).sort());
      }),
      { numRuns: 300 },
    );
  });

  it('runs moves between different nodes side by side', () => {
    const waiting = ['ab', 'cd', 'ef', 'bc'].map(([from, to], slot) => {
      return { from, to, slots: SlotSet.of([slot]) };
    });
    const slotCounts = new Map(NODES.map((id) => [id, 100]));
    const { start } = nextMoves({ waiting, running: [], slotCounts, parallel: 8 });
    expect(start).to.eql(waiting.slice(0, 3));
  });
});
