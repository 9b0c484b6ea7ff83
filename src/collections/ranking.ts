/** The first of the items with the lowest cost. Costs in a list are compared in order. */
export function cheapest<T>(
  items: Iterable<T>,
  costsOf: (item: T) => readonly number[],
): T | undefined {
  let best: { item: T; costs: readonly number[] } | undefined;
  for (const item of items) {
    const costs = costsOf(item);
    if (!best || isLower(costs, best.costs)) best = { item, costs };
  }
  return best?.item;
}

/** The `top` items by a measure, the highest first. */
export function highest<T>(items: readonly T[], top: number, measure: (item: T) => number): T[] {
  return items.toSorted((a, b) => measure(b) - measure(a)).slice(0, top);
}

function isLower(costs: readonly number[], than: readonly number[]): boolean {
  const first = costs.findIndex((cost, index) => cost !== than[index]);
  return (costs[first] ?? 0) < (than[first] ?? 0);
}
