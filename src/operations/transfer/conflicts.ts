import type { NodeConnection } from '../../connection/node-connection.js';
import { required } from '../../errors/rct-error.js';
import { formatNumber, listOf, quoteBytes } from '../../errors/wording.js';
import { GONE, type DumpedKey } from '../../keyspace/dump-keys.js';
import { isSameKey, type Held } from '../../keyspace/same-value.js';
import { sideBySide } from './side-by-side.js';
import type { Target } from './target.js';

const COMPARED_AT_ONCE = 16;

export const CONFLICT_REMEDY =
  "Add --on-conflict skip to keep the cluster's, or --on-conflict replace to overwrite them.";

/** One database of a source, and the database of the cluster that it goes to. */
export interface Pairing {
  readonly source: NodeConnection;
  readonly target: Target;
  readonly database: number;
  readonly signal: AbortSignal;
}

/** `gone` are keys that expired or were deleted, at either end, before they could be compared. */
export type Comparison = Record<'same' | 'differing' | 'gone', DumpedKey[]>;

/**
 * Compares keys with those of the same names in the cluster. The same ones are no conflict: a scan
 * may give a key twice, and an earlier run may have copied it.
 */
export async function compareKeys(
  dumps: readonly DumpedKey[],
  { source, target, database, signal }: Pairing,
): Promise<Comparison> {
  const found: Comparison = { same: [], differing: [], gone: [] };
  const judge = async (ours: Held, theirs: Held): Promise<keyof Comparison> => {
    if (ours.dump.expiresAt === GONE || theirs.dump.expiresAt === GONE) return 'gone';
    if (await isSameKey(ours, theirs, signal)) return 'same';
    const present = await Promise.all(
      [ours, theirs].map(({ connection, dump }) => connection.call('EXISTS', dump.key)),
    );
    return present.includes(0) ? 'gone' : 'differing';
  };
  await sideBySide(target.byOwner(dumps).entries(), COMPARED_AT_ONCE, async ([owner, ours]) => {
    const dumper = target.dumper(owner, database);
    let first = 0;
    for await (const theirs of dumper.dump(ours.map(({ key }) => key))) {
      await sideBySide(theirs.entries(), COMPARED_AT_ONCE, async ([index, held]) => {
        const dump = required(ours[first + index], 'a key');
        const there = { dump: held, connection: dumper.connection };
        found[await judge({ dump, connection: source }, there)].push(dump);
      });
      first += theirs.length;
    }
  });
  return found;
}

export function describeConflicts(examples: readonly Buffer[], amount: number): string {
  const names = examples.slice(0, 3).map((key) => quoteBytes(key, 60));
  const more = amount > names.length ? [`${formatNumber(amount - names.length)} more`] : [];
  return `The cluster already holds ${listOf([...names, ...more])}, with another value or expiry time.`;
}
