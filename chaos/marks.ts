import type { Reply } from '../src/connection/replies.js';

/** Each write has a mark of its own, which can be found in a server's append-only file. */
export const MARK = /<w\d+>/g;

/** A move sends the time that is left, so an expiry slips by as long as the key was under way. */
const EXPIRY_SLACK_MS = 60_000;

let made = 0;

export const newMark = () => `<w${made++}>`;

/** Gives a test for marks that were made before now. */
export function marksSoFar() {
  const limit = made;
  return (mark: string) => Number(mark.slice(2, -1)) < limit;
}

export interface Loss {
  key: string;
  /** Of the write that is gone. A key that is there but damaged has none, and is never excused. */
  mark?: string;
  found: string;
  /** Set where the key is whole, and only expires this much later than it should. */
  lateMs?: number;
}

/** Undefined if the key expires when it should, which without `at` is never. */
export function wrongExpiry(key: string, pttl: Reply, at?: number): Loss | undefined {
  const offMs = at ? Date.now() + Number(pttl) - at : 0;
  if (at ? Math.abs(offMs) < EXPIRY_SLACK_MS : pttl === -1) return undefined;
  return {
    key,
    found: `a TTL of ${pttl}`,
    ...(Number(pttl) > 0 && offMs > 0 && { lateMs: offMs }),
  };
}
