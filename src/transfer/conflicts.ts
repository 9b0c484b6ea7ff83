import type { NodeConnection } from '../connection/node-connection.js';
import { required } from '../errors/rct-error.js';
import { advice } from '../errors/remedy.js';
import { formatNumber, listOf, printable, quoteBytes } from '../text/wording.js';
import { GONE, type DumpedKey } from '../keyspace/dump-keys.js';
import { roomOf } from '../keyspace/reply-room.js';
import { compareHeld, type Held } from '../keyspace/same-value.js';
import type { Renaming } from './renaming.js';
import { sideBySide } from './side-by-side.js';
import type { Target } from './target.js';

const COMPARED_AT_ONCE = 16;

export const CONFLICT_REMEDY = advice`Add ${'ways-to-settle-conflicts'} to overwrite them.`;

/** One database of a source, and the database of the cluster that it goes to. */
export interface Pairing {
  readonly source: NodeConnection;
  readonly target: Target;
  readonly database: number;
  readonly renaming: Renaming;
  readonly signal: AbortSignal;
}

/** `gone` are keys that expired or were deleted, at either end, before they could be compared. */
type Finding = 'same' | 'differing' | 'gone';

export interface Comparison extends Record<Finding, DumpedKey[]> {
  /** The types of those among `differing` of which only the payloads could be compared. */
  readonly opaque: Set<string>;
}

/**
 * Compares keys with those that have their names in the cluster. The same ones are no conflict: a scan
 * may give a key twice, and an earlier run may have copied it.
 */
export async function compareKeys(
  dumps: readonly DumpedKey[],
  { source, target, database, renaming, signal }: Pairing,
): Promise<Comparison> {
  const found: Comparison = { same: [], differing: [], gone: [], opaque: new Set() };
  const judge = async (ours: Held, theirs: Held): Promise<Finding> => {
    if (ours.dump.expiresAt === GONE || theirs.dump.expiresAt === GONE) return 'gone';
    const verdict = await compareHeld(ours, theirs, signal);
    if (verdict === 'same') return 'same';
    const present = await Promise.all(
      [ours, theirs].map(({ connection, dump }) => connection.call('EXISTS', dump.key)),
    );
    if (present.includes(0)) return 'gone';
    if (verdict !== 'differing') found.opaque.add(verdict.opaque);
    return 'differing';
  };
  const byOwner = target.byOwner(dumps, renaming);
  await sideBySide(byOwner.entries(), COMPARED_AT_ONCE, async ([owner, ours]) => {
    const dumper = target.dumper(owner, database);
    let first = 0;
    for await (const theirs of dumper.dump(ours.map(({ key }) => renaming.nameOf(key)))) {
      await sideBySide(theirs.entries(), COMPARED_AT_ONCE, async ([index, held]) => {
        const dump = required(ours[first + index], 'a key');
        const there = { dump: held, connection: dumper.connection };
        const judged = (): Promise<Finding> => judge({ dump, connection: source }, there);
        const finding = await roomOf(source).retrying(() =>
          roomOf(there.connection).retrying(judged),
        );
        found[finding].push(dump);
      });
      first += theirs.length;
    }
  });
  return found;
}

export function describeConflicts(
  examples: readonly Buffer[],
  amount: number,
  opaque: ReadonlySet<string>,
): string {
  const names = examples.slice(0, 3).map((key) => quoteBytes(key, 60));
  const more = amount > names.length ? [`${formatNumber(amount - names.length)} more`] : [];
  const held = `The cluster already holds ${listOf([...names, ...more])}`;
  if (opaque.size === 0) return `${held}, with another value or expiry time.`;
  return `${held}, with another payload or expiry time. rct cannot compare ${listOf([...opaque].map(printable))} by content, so such values may in fact be equal.`;
}
