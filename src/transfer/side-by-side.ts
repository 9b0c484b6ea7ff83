/**
 * Works on several items at once. After a failure it begins no more, and throws only when the work
 * under way has ended, so that nothing is written after the caller has heard of it.
 */
export async function sideBySide<T>(
  items: Iterator<T> | AsyncIterator<T>,
  width: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const errors: unknown[] = [];
  const worker = async (): Promise<void> => {
    while (errors.length === 0) {
      const next = await items.next();
      if (next.done) return;
      await work(next.value);
    }
  };
  await Promise.all(
    Array.from({ length: width }, () => worker().catch((error: unknown) => errors.push(error))),
  );
  if (errors.length > 0) throw errors[0];
}
