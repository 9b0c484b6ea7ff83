import { sum, sumOf } from '../collections/totals.js';
import { SLOT_COUNT, SlotSet } from '../topology/slots.js';

/**
 * Splits a whole number in proportion to weights. Each share is its exact part rounded down or up,
 * and the shares add up. `rank` says who is rounded up first; by default, the largest remainder.
 */
export function apportion(
  total: number,
  weights: readonly number[],
  rank: (index: number, roundedDown: number) => number = () => 0,
): number[] {
  const allWeight = sum(weights);
  const parts = weights.map((weight, index) => {
    const exact = allWeight === 0 ? 0 : (total * weight) / allWeight;
    // Floating point can put a whole number a hair below itself.
    const share = Math.floor(exact + 1e-9);
    return { share, remainder: exact - share, rank: rank(index, share) };
  });
  const spare = total - sumOf(parts, ({ share }) => share);
  const candidates = parts
    .filter(({ remainder }) => remainder > 1e-9)
    .sort((a, b) => b.rank - a.rank || b.remainder - a.remainder);
  for (const part of candidates.slice(0, spare)) part.share++;
  return parts.map(({ share }) => share);
}

/** redis-cli's split, with its 32-bit arithmetic, so that both tools give the same ranges. */
export function splitSlots(shards: number): SlotSet[] {
  const share = Math.fround(SLOT_COUNT / shards);
  let [first, cursor] = [0, 0];
  return Array.from({ length: shards }, (_, index) => {
    cursor = Math.fround(cursor + share);
    // Rounding errors add up over thousands of shards, and the later ones need a slot each.
    const latest = SLOT_COUNT - (shards - index);
    const end = index === shards - 1 ? latest : Math.round(Math.fround(cursor - 1));
    const last = Math.min(latest, Math.max(first, end));
    const slots = SlotSet.fromRanges([[first, last]]);
    first = last + 1;
    return slots;
  });
}
