export function sum(values: Iterable<number>): number {
  return sumOf(values, (value) => value);
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

/** Adds to the total that a map keeps for a key. */
export function addTo<K>(totals: Map<K, number>, key: K, amount: number): void {
  totals.set(key, (totals.get(key) ?? 0) + amount);
}
