import type { Move } from '../topology/move.js';
import { SlotSet, type SlotRange } from '../topology/slots.js';
import type { ClusterNode } from '../topology/topology.js';

interface Party {
  readonly id: string;
  slots: SlotSet;
  /** How many it has still to give, or to receive. */
  amount: number;
}

/**
 * The fewest slots that bring each primary to its count. No node both gives and receives, and
 * slots are chosen so that ranges stay whole.
 */
export function movesToCounts(counts: ReadonlyMap<ClusterNode, number>): Move[] {
  const parties = (sign: 1 | -1): Party[] =>
    [...counts]
      .map(([{ id, slots }, wanted]) => ({ id, slots, amount: sign * (slots.size - wanted) }))
      .filter(({ amount }) => amount > 0);
  const [givers, takers] = [parties(1), parties(-1)];
  const moves = new Map<string, Move>();
  const give = (giver: Party, taker: Party, slots: SlotSet): void => {
    if (slots.isEmpty) return;
    const pair = `${giver.id} ${taker.id}`;
    const earlier = moves.get(pair)?.slots ?? SlotSet.none;
    moves.set(pair, { from: giver.id, to: taker.id, slots: earlier.plus(slots) });
    [giver.slots, taker.slots] = [giver.slots.minus(slots), taker.slots.plus(slots)];
    giver.amount -= slots.size;
    taker.amount -= slots.size;
  };

  for (const { giver, taker, range, side } of borders(givers, takers)) {
    const offered = giver.slots.intersect(SlotSet.fromRanges([range]));
    give(giver, taker, offered[side](Math.min(giver.amount, taker.amount)));
  }
  // Largest with largest pairs equal amounts, which leaves no crumbs and runs side by side.
  for (const side of [givers, takers]) side.sort((a, b) => a.amount - b.amount);
  for (let giver = givers.pop(), taker = takers.pop(); giver && taker;) {
    give(giver, taker, loosestSlots(giver.slots, Math.min(giver.amount, taker.amount)));
    if (giver.amount === 0) giver = givers.pop();
    if (taker.amount === 0) taker = takers.pop();
  }
  return [...moves.values()];
}

interface Border {
  readonly giver: Party;
  readonly taker: Party;
  readonly range: SlotRange;
  /** The end of the giver's range that touches the taker. */
  readonly side: 'lowest' | 'highest';
}

/** Where a giver's range touches a taker's, slots can change hands without making a new range. */
function borders(givers: readonly Party[], takers: readonly Party[]): Border[] {
  const takerAt = new Map<number, Party>();
  for (const taker of takers) {
    for (const edge of taker.slots.ranges.flat()) takerAt.set(edge, taker);
  }
  return givers.flatMap((giver) =>
    giver.slots.ranges.flatMap((range): Border[] => {
      const [below, above] = [takerAt.get(range[0] - 1), takerAt.get(range[1] + 1)];
      return [
        ...(below ? [{ giver, taker: below, range, side: 'lowest' as const }] : []),
        ...(above ? [{ giver, taker: above, range, side: 'highest' as const }] : []),
      ];
    }),
  );
}

/** Whole small ranges first, and then one end of the next. */
function loosestSlots(slots: SlotSet, amount: number): SlotSet {
  const taken: SlotRange[] = [];
  let wanted = amount;
  for (const [first, last] of slots.ranges.toSorted((a, b) => a[1] - a[0] - (b[1] - b[0]))) {
    if (wanted <= 0) break;
    taken.push([first, Math.min(last, first + wanted - 1)]);
    wanted -= last - first + 1;
  }
  return SlotSet.fromRanges(taken);
}
