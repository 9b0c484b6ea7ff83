import { readSearchIndexes } from '../cluster/search-indexes.js';
import type { Session } from '../cluster/session.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { keySlot } from '../topology/key-slot.js';
import { indexesPhrase } from '../topology/node-setup.js';
import type { ServerInfo } from '../topology/server-info.js';
import { BUNDLED_MODULES } from '../topology/server-traits.js';
import { isReachable, ownersOf, type Topology } from '../topology/topology.js';

const REDISEARCH_1 = 'ft';
const SEARCH_MODULES = ['search', REDISEARCH_1];

/** What is known of the modules and search indexes of one server. */
export interface IndexRecord {
  readonly modules: string[];
  readonly searchIndexes: string[];
  /** It has a search module, and did not name all of its indexes. */
  readonly searchIndexesUnchecked: boolean;
}

export async function recordIndexes(
  connection: NodeConnection,
  info: ServerInfo,
): Promise<IndexRecord> {
  const modules = [...info.modules.keys()].filter((name) => !BUNDLED_MODULES.includes(name));
  try {
    const { indexes, isComplete } = await readSearchIndexes(connection, info);
    const searchIndexes = indexes.map(({ name }) => name).sort();
    return { modules, searchIndexes, searchIndexesUnchecked: !isComplete };
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    const searchIndexesUnchecked = SEARCH_MODULES.some((name) => info.modules.has(name));
    return { modules, searchIndexes: [], searchIndexesUnchecked };
  }
}

/** A server that has loaded a file, and has a search module, can fill in for the manifest. */
export function bestRecord(
  listed: Partial<IndexRecord>,
  loaded: IndexRecord | undefined,
): Partial<IndexRecord> {
  const knows = SEARCH_MODULES.some((name) => loaded?.modules.includes(name));
  return loaded && knows && (listed.searchIndexesUnchecked ?? true) ? loaded : listed;
}

/** What a backup says of its indexes as it is made. */
export function describeSavedIndexes(records: readonly Partial<IndexRecord>[]): string[] {
  const names = namesIn(records);
  const named = `A restore will not rebuild the ${indexesPhrase(names)}. Keep the FT.CREATE commands with the backup.`;
  const unchecked =
    'rct could not check for search indexes, because this user may not list them or there are too many keys to search. A restore builds no index, so keep the FT.CREATE commands with the backup.';
  return [
    ...(names.length > 0 ? [named] : []),
    ...(records.some((record) => record.searchIndexesUnchecked) ? [unchecked] : []),
  ];
}

/** The indexes of the cluster that a backup is restored to: for each primary, their names. */
export function readOwnIndexes({ cluster }: Session, target: Topology): Promise<string[][]> {
  const reading = ownersOf(target)
    .filter(isReachable)
    .map(async ({ id, report }) => {
      const { searchIndexes } = await recordIndexes(cluster.connection(id), report.info);
      return searchIndexes;
    });
  return Promise.all(reading);
}

/** A server does not tell all of an index's definition, so a restore can only name what is missing. */
export function describeMissingIndexes(
  records: readonly Partial<IndexRecord>[],
  own: readonly (readonly string[])[],
): string[] {
  const lacked = (inKeys: boolean): string[] =>
    namesIn(records.filter((record) => keepsIndexesInKeys(record) === inKeys)).filter(
      (name) => !own.every((names) => names.includes(name)),
    );
  const [missing, scattered] = [lacked(false), lacked(true)];
  const broken = `Not restored as a whole: the ${indexesPhrase(scattered)}. RediSearch 1 keeps an index in keys of many slots, and works only if one shard has them all. Drop it, create it and add its documents again.`;
  const named = `Not restored: the ${indexesPhrase(missing)}. Run the original FT.CREATE on every primary.`;
  const unchecked =
    'The cluster that was backed up had a search module, and its indexes could not all be listed. None is restored, so run the original FT.CREATE commands on every primary.';
  return [
    ...(missing.length > 0 ? [named] : []),
    ...(scattered.length > 0 ? [broken] : []),
    ...(records.some((record) => record.searchIndexesUnchecked) ? [unchecked] : []),
  ];
}

/** Leaves out an index of RediSearch 1 with a hash tag: its keys share a slot, and so arrive whole. */
function namesIn(records: readonly Partial<IndexRecord>[]): string[] {
  const isTagged = (name: string): boolean =>
    [`idx:${name}`, `ft:${name}/`].every((key) => keySlot(key) === keySlot(name));
  const names = records.flatMap((record) =>
    (record.searchIndexes ?? []).filter((name) => !(keepsIndexesInKeys(record) && isTagged(name))),
  );
  return [...new Set(names)].sort();
}

function keepsIndexesInKeys({ modules = [] }: Partial<IndexRecord>): boolean {
  return modules.includes(REDISEARCH_1);
}
