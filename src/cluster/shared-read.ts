/**
 * Lets callers share a costly read. Each gets one that began after its call, so it is as fresh as
 * one of its own: those who ask while a read is under way all share the next.
 */
export function sharedRead<T>(read: () => Promise<T>): () => Promise<T> {
  let latest: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  const begin = (): Promise<T> => {
    next = undefined;
    return read();
  };
  return () => {
    if (!next) latest = next = latest.then(begin, begin);
    return next;
  };
}
