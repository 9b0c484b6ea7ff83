import { Totals, type Bin, type Item } from './bins.js';

const MOST_RETREATS = 20_000;

/**
 * Puts items, heaviest first, so that no bin goes above a level. Each stays where it is if it can,
 * and else tries the bins with the least load first. Gives false, and moves nothing, if a bounded
 * search finds no way. `totals` has all load, these items' and the rest.
 */
export function pack(
  items: readonly Item[],
  bins: readonly Bin[],
  level: number,
  totals: Totals,
): boolean {
  const placed = new Totals([]);
  // Items that are still to be placed count where they are, so that few of them are pushed out.
  const expected = new Totals(items);
  function* placements(item: Item): Generator<Bin> {
    const { bin: home, load } = item;
    const fits = (bin: Bin): boolean => placed.level(bin, load) <= level;
    if (home && bins.includes(home) && fits(home)) yield home;
    const pushesOut = (bin: Bin): number => Math.max(level, expected.level(bin, load));
    const others = bins
      .filter((bin) => bin !== home && fits(bin))
      .sort((a, b) => pushesOut(a) - pushesOut(b) || totals.level(a, load) - totals.level(b, load));
    for (const bin of others) yield bin;
  }
  const book = ({ bin: home, load }: Item, bin: Bin, sign: 1 | -1): void => {
    placed.add(bin, sign * load);
    for (const sums of [expected, totals]) {
      sums.add(home, -sign * load);
      sums.add(bin, sign * load);
    }
  };

  const path: { item: Item; bin: Bin; options: Generator<Bin> }[] = [];
  let options: Generator<Bin> | undefined;
  for (let retreats = 0, item = items[0]; item; item = items[path.length]) {
    options ??= placements(item);
    const next = options.next();
    if (!next.done && retreats < MOST_RETREATS) {
      book(item, next.value, 1);
      path.push({ item, bin: next.value, options });
      options = undefined;
      continue;
    }
    const last = path.pop();
    if (!last) return false;
    book(last.item, last.bin, -1);
    options = last.options;
    retreats++;
  }
  for (const { item, bin } of path) item.bin = bin;
  return true;
}
