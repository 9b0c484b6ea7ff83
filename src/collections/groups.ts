/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, [T, ...T[]]> {
  const groups = new Map<K, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** The items in order, `size` at a time. */
export function* chunksOf<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** The items in order, in runs that weigh at most `limit`. An item that weighs more goes alone. */
export function* runsWithin<T>(
  items: Iterable<T>,
  limit: number,
  weightOf: (item: T) => number,
): Generator<T[]> {
  let run: T[] = [];
  let weight = 0;
  for (const item of items) {
    if (run.length > 0 && weight + weightOf(item) > limit) {
      yield run;
      [run, weight] = [[], 0];
    }
    run.push(item);
    weight += weightOf(item);
  }
  if (run.length > 0) yield run;
}

/** Each item at an even place with the one after it. */
export function pairsOf<T>(flat: readonly T[]): [T, T][] {
  return Array.from(
    { length: flat.length >> 1 },
    (_, at) => [flat[2 * at], flat[2 * at + 1]] as [T, T],
  );
}
