import { Cluster } from './cluster.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, asMap, asText } from '../connection/replies.js';

/** A node's function libraries, by name, as source code, which loads on any server version. */
export type Libraries = ReadonlyMap<string, Buffer>;

/** Empty on a server that has no functions at all, such as Redis 6. */
export async function readLibraries(connection: NodeConnection): Promise<Libraries> {
  const [reply] = await connection.pipeline([['FUNCTION', 'LIST', 'WITHCODE']]);
  if (reply instanceof ReplyError) {
    if (reply.unknownCommand) return new Map();
    throw reply;
  }
  return new Map(
    asList(reply).map((entry) => {
      const library = asMap(entry);
      return [asText(library.get('library_name')), asBytes(library.get('library_code'))];
    }),
  );
}

/** The names of the wanted libraries that a node lacks, and of those that it has with other code. */
export function compareLibraries(
  wanted: Libraries,
  present: Libraries,
): { missing: string[]; differing: string[] } {
  const entries = [...wanted];
  return {
    missing: [...wanted.keys()].filter((name) => !present.has(name)),
    differing: entries
      .filter(([name, code]) => present.get(name)?.equals(code) === false)
      .map(([name]) => name),
  };
}

/** Loads the libraries that a primary lacks, and replaces none. Gives the names that it loaded. */
export async function loadMissingLibraries(
  connection: NodeConnection,
  wanted: Libraries,
): Promise<string[]> {
  if (wanted.size === 0) return [];
  const { missing } = compareLibraries(wanted, await readLibraries(connection));
  const codes = [...wanted].filter(([name]) => missing.includes(name));
  await connection.batch(codes.map(([, code]) => ['FUNCTION', 'LOAD', code]));
  return missing;
}

/**
 * Each shard has its own libraries, so it can take several primaries to supply them all. Gives, by
 * their IDs, those that have libraries which no earlier one has, with just those libraries.
 */
export async function librarySources(
  cluster: Cluster,
  primaries: readonly { readonly id: string }[],
): Promise<Map<string, Libraries>> {
  const held = await Promise.all(
    primaries.map(async ({ id }) => ({
      id,
      libraries: await readLibraries(cluster.connection(id)),
    })),
  );
  const supplied = new Set<string>();
  const sources = new Map<string, Libraries>();
  for (const { id, libraries } of held) {
    const fresh = new Map([...libraries].filter(([name]) => !supplied.has(name)));
    for (const name of fresh.keys()) supplied.add(name);
    if (fresh.size > 0) sources.set(id, fresh);
  }
  return sources;
}
