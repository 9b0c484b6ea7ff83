import { sum, sumOf } from '../collections/totals.js';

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
