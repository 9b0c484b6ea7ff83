import {
  compareLibraries,
  loadMissingLibraries,
  readLibraries,
  type Libraries,
} from '../cluster/functions.js';
import { ReplyError } from '../connection/node-errors.js';
import { PROBES, requirePermissions } from '../cluster/permissions.js';
import { RctError, refusal } from '../errors/rct-error.js';
import { listOf, quoteInput } from '../text/wording.js';
import { isReachable, primariesOf, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { CONFLICT_REMEDY } from './conflicts.js';
import type { ConflictRule } from './job.js';
import type { Tally } from './tally.js';

export interface LibraryPlan {
  /** Those that some primary lacks, or has with other code that is to be replaced. */
  readonly load: Libraries;
  /** Those that some primary has with other code. */
  readonly differing: readonly string[];
}

export async function planLibraries(
  wanted: Libraries,
  rule: ConflictRule,
  { cluster }: Session,
  topology: Topology,
): Promise<LibraryPlan> {
  const [missing, differing] = [new Set<string>(), new Set<string>()];
  for (const { id } of wanted.size > 0 ? primariesOf(topology).filter(isReachable) : []) {
    const found = compareLibraries(wanted, await readLibraries(cluster.connection(id)));
    for (const name of found.missing) missing.add(name);
    for (const name of found.differing) differing.add(name);
    await requirePermissions(cluster.connection(id), [PROBES.loadFunction]).catch(
      (error: unknown) => {
        // A server with no functions at all still takes the keys, and the libraries are named.
        if (!(error instanceof RctError && error.code === 'command-unavailable')) throw error;
      },
    );
  }
  if (differing.size > 0 && rule === 'fail') {
    throw refusal(
      'functions-differ',
      `The cluster has other code for the function library ${listOf([...differing].map(quoteInput))}.`,
      CONFLICT_REMEDY,
    );
  }
  const load = [...wanted].filter(([name]) =>
    differing.has(name) ? rule === 'replace' : missing.has(name),
  );
  return { load: new Map(load), differing: [...differing] };
}

/** Gives the names of the libraries that every primary has taken. */
export async function loadLibraries(
  { load, differing }: LibraryPlan,
  { cluster }: Session,
  topology: Topology,
  tally: Tally,
): Promise<string[]> {
  const loaded: string[] = [];
  for (const [name, code] of load) {
    try {
      for (const { id } of primariesOf(topology).filter(isReachable)) {
        const connection = cluster.connection(id);
        if (differing.includes(name)) await connection.call('FUNCTION', 'LOAD', 'REPLACE', code);
        else await loadMissingLibraries(connection, new Map([[name, code]]));
      }
      loaded.push(name);
    } catch (error) {
      if (!(error instanceof ReplyError && error.prefix === 'ERR')) throw error;
      const cause = error.unknownCommand ? 'it has no functions' : error.reply;
      const reason = `was refused by ${error.node}: ${cause}`;
      tally.add({ kind: 'library', name: quoteInput(name), reason });
    }
  }
  return loaded;
}
