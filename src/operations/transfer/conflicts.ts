import type { NodeConnection } from '../../connection/node-connection.js';
import { required } from '../../errors/rct-error.js';
import { formatNumber, listOf, quoteBytes } from '../../errors/wording.js';
import type { DumpedKey } from '../../keyspace/dump-keys.js';
import { isSameKey } from '../../keyspace/same-value.js';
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

/**
 * Of keys whose names the cluster holds, those that it holds otherwise. The rest are no conflict:
 * a scan may give a key twice, and an earlier run may have copied it.
 */
export async function findDiffering(
  dumps: readonly DumpedKey[],
  { source, target, database, signal }: Pairing,
): Promise<Set<DumpedKey>> {
  const differing = new Set<DumpedKey>();
  await sideBySide(target.byOwner(dumps).entries(), COMPARED_AT_ONCE, async ([owner, ours]) => {
    const dumper = target.dumper(owner, database);
    let next = 0;
    for await (const theirs of dumper.dump(ours.map(({ key }) => key))) {
      await sideBySide(theirs.values(), COMPARED_AT_ONCE, async (held) => {
        const dump = required(ours[next++], 'a key');
        const there = { dump: held, connection: dumper.connection };
        if (!(await isSameKey({ dump, connection: source }, there, signal))) differing.add(dump);
      });
    }
  });
  return differing;
}

export function describeConflicts(examples: readonly Buffer[], amount: number): string {
  const names = examples.slice(0, 3).map((key) => quoteBytes(key, 60));
  const more = amount > names.length ? [`${formatNumber(amount - names.length)} more`] : [];
  return `The cluster already holds ${listOf([...names, ...more])}, with another value or expiry time.`;
}
