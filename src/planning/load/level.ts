import { cheapest } from '../../collections/ranking.js';
import { sumOf } from '../../collections/totals.js';
import { required } from '../../errors/rct-error.js';
import { meanLevel, Totals, type Bin, type Item } from './bins.js';
import { pack } from './pack.js';

/** How far above its share a shard may end up before that needs explaining. */
export const GOAL = 0.05;
// A slot below this part of the smallest share can go anywhere without upsetting the result.
const FINE = 0.005;
// Slots of much the same load move in slot order, which keeps ranges whole.
const ORDINARY_TIMES_MEDIAN = 4;
const EPSILON = 1e-9;

/**
 * Moves items until the bins are level, as one fills jars: a slot that outweighs any share gets a bin
 * to itself, then the coarse slots are packed, and the fine ones are poured in around them.
 */
export function levelLoad(all: readonly Item[], allBins: readonly Bin[], tolerance: number): void {
  const totals = new Totals(all);
  const items = all.toSorted((a, b) => b.load - a.load || a.slot - b.slot);
  const bins = allBins.toSorted((a, b) => b.weight - a.weight);
  for (let [first] = items; first && bins.length > 1; [first] = items) {
    const widest = bins.filter(({ weight }) => weight === bins[0]?.weight);
    const { bin: home, load } = first;
    const bin = required(
      cheapest(widest, (bin) => [Number(bin !== home), totals.of(bin)]),
      'a bin',
    );
    if (load / bin.weight <= meanLevel(items, bins)) break;
    totals.move(first, bin);
    items.shift();
    bins.splice(bins.indexOf(bin), 1);
  }
  const mean = meanLevel(items, bins);
  const fineBelow = FINE * mean * Math.min(...bins.map(({ weight }) => weight));
  const coarse = items.filter(({ load }) => load > fineBelow);
  // Heavy slots first, so that few slots move. Only those that fit: the packing decides the rest.
  pour(coarse, bins, () => mean, totals, 'never');
  let slack = Math.min(tolerance, GOAL) / 2;
  while (!pack(coarse, bins, mean * (1 + slack + EPSILON), totals)) {
    slack = slack < GOAL ? Math.min(GOAL, slack + 0.01) : slack * 1.3;
  }

  const fine = items.slice(coarse.length);
  const ordinary = ORDINARY_TIMES_MEDIAN * (fine[fine.length >> 1]?.load ?? 0);
  const rank = ({ load }: Item): number => Math.max(load, ordinary);
  fine.sort((a, b) => rank(b) - rank(a) || b.slot - a.slot);
  const packed = new Totals(coarse);
  const water = waterLevel(bins, packed, mean);
  pour(fine, bins, (bin) => Math.max(water, packed.level(bin)), totals, 'slightly');
}

/** The level that the fine slots reach, given that coarse ones may stand out above it. */
function waterLevel(bins: readonly Bin[], packed: Totals, mean: number): number {
  let weight = sumOf(bins, (bin) => bin.weight);
  let load = mean * weight;
  for (const bin of bins.toSorted((a, b) => packed.level(b) - packed.level(a)).slice(0, -1)) {
    if (packed.level(bin) <= load / weight) break;
    load -= packed.of(bin);
    weight -= bin.weight;
  }
  return load / weight;
}

/** Takes items, in order, from the bins above their level to those below. Outsiders give all. */
function pour(
  items: readonly Item[],
  bins: readonly Bin[],
  levelOf: (bin: Bin) => number,
  totals: Totals,
  overfill: 'never' | 'slightly',
): void {
  const room = (bin: Bin): number => levelOf(bin) * bin.weight - totals.of(bin);
  const open = new Set(bins);
  const takers = new Map<Bin | undefined, Bin>();
  for (const item of items) {
    const { bin: home, load } = item;
    const mustGo = !home || !open.has(home);
    if (!mustGo && -room(home) < load * (1 - EPSILON)) continue;
    // A giver keeps to one taker until that is full.
    let taker = takers.get(home);
    if (!taker || room(taker) < load)
      taker = required(
        cheapest(bins, (bin) => [-room(bin)]),
        'a bin',
      );
    const helps = mustGo || totals.level(taker, load) < totals.level(home) * (1 - EPSILON);
    if (!helps || (overfill === 'never' && room(taker) < load)) continue;
    takers.set(home, taker);
    totals.move(item, taker);
  }
}
