import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import { sumOf } from '../collections/totals.js';
import { awaitCatchUp } from '../cluster/catch-up.js';
import { describeSavedIndexes, recordIndexes } from './backup-indexes.js';
import { streamFreshRdb } from './rdb-fresh.js';
import { readInfo } from '../cluster/reads.js';
import { throwIfStopped } from '../connection/wait.js';
import {
  amended,
  kindOnceBegun,
  RctError,
  refusal,
  required,
  usageError,
} from '../errors/rct-error.js';
import { count, formatBytes, listOf } from '../text/wording.js';
import { manifestOf, type ManifestShard } from '../formats/backup-manifest.js';
import { readBackupIndex, type BackupIndex } from '../formats/backup-reader.js';
import { BackupWriter } from '../formats/backup-writer.js';
import { formatNodesJson, rdbFileName } from '../formats/nodes-json.js';
import { requireFit } from '../topology/fitness/index.js';
import { roomBeforeEviction, withMargin } from '../topology/memory.js';
import { bringBack } from '../topology/presence.js';
import { replicationLag } from '../topology/replication.js';
import { releaseOf } from '../topology/server-traits.js';
import {
  isInSync,
  isReachable,
  nameOf,
  type ClusterNode,
  type ReachableNode,
  type Shard,
  type Topology,
} from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { gapsOf } from './replica-gaps.js';
import { requireSameSlots, requireSteadySlots } from './steady-slots.js';

export interface BackupRequest {
  readonly folder: string;
  readonly fromReplicas?: boolean;
}

export interface BackupResult {
  readonly folder: string;
  readonly keys: number;
  readonly bytes: number;
  readonly durationMs: number;
  readonly shards: readonly ManifestShard[];
}

/** A shard, and the member that gives its snapshot. */
interface Giver extends Shard {
  readonly node: ReachableNode;
}

/** Saves an RDB of every shard. The folder gets a whole backup, or stays as it was. */
export async function backup(session: Session, request: BackupRequest): Promise<BackupResult> {
  const [createdAt, started] = [new Date(), performance.now()];
  if (request.folder.trim() === '') {
    throw usageError('bad-usage', 'The name of the folder is empty.', 'Name a folder.');
  }
  const folder = resolve(request.folder);
  const before = await session.cluster.observe();
  requireSteadySlots(before);
  const givers = before.shards
    .filter(({ primary }) => isReachable(primary))
    .map((shard) => ({ ...shard, node: giverOf(shard, before, request.fromReplicas) }));
  for (const { node } of givers) requireRoomForBacklog(node);
  const earlier = await earlierBackup(folder, before);
  const writer = await BackupWriter.begin(folder);
  try {
    session.emit({ type: 'task', title: `Save ${count(givers.length, 'shard')}` });
    const shards = await saveAll(givers, writer, session)
      .then(async (saved) => {
        requireSameSlots(before, await session.cluster.observe());
        throwIfStopped(session.signal);
        return saved;
      })
      .catch(throwAsUnfinished);
    await writer.commit(manifestOf(shards, createdAt), formatNodesJson(before));
    if (earlier) session.emit({ type: 'note', message: describeReplaced(earlier, shards) });
    for (const message of describeSavedIndexes(shards)) session.emit({ type: 'warning', message });
    const total = (field: 'keys' | 'bytes'): number => sumOf(shards, (shard) => shard[field]);
    const durationMs = Math.round(performance.now() - started);
    return { folder, keys: total('keys'), bytes: total('bytes'), durationMs, shards };
  } finally {
    await writer.close();
  }
}

function giverOf(shard: Shard, topology: Topology, fromReplicas = false): ReachableNode {
  const { primary, replicas } = shard;
  const lagOf = (node: ClusterNode): number => replicationLag(topology, node) ?? Infinity;
  const inSync = replicas.filter(isInSync).sort((a, b) => lagOf(a) - lagOf(b));
  const members = (fromReplicas && !primary.slots.isEmpty ? inSync : [primary]).filter(isReachable);
  const node = members.find((each) => each === primary || gapsOf(topology, each).length === 0);
  if (node) return node;
  const gaps = members.flatMap((replica) => gapsOf(topology, replica));
  requireFit(gaps, undefined, 'Or leave out --from-replicas.');
  throw refusal('no-replica', `${nameOf(primary)} has no replica that is in sync.`, [
    bringBack(replicas),
    'Give it one, or leave out --from-replicas.',
  ]);
}

/** A primary's first replica, which a backup is, makes Redis 6 allocate its whole backlog at once. */
function requireRoomForBacklog(node: ReachableNode): void {
  const { info, settings } = node.report;
  if (parseInt(info.version) >= 7 || info.fields.get('repl_backlog_active') !== '0') return;
  const [name, bytes] = [nameOf(node), Number(info.fields.get('repl_backlog_size'))];
  const free = roomBeforeEviction(info, settings);
  if (free >= withMargin(bytes)) return;
  throw refusal(
    'no-room',
    `${name} has ${formatBytes(Math.max(0, free))} free, and would evict keys to make the replication backlog of ${formatBytes(bytes)} that a snapshot needs.`,
    `Raise maxmemory on ${name} by ${formatBytes(2 * bytes)} or more.`,
  );
}

/** A new backup replaces only an earlier one of the same cluster. */
async function earlierBackup(folder: string, topology: Topology): Promise<BackupIndex | undefined> {
  const taken = (what: string): RctError =>
    refusal(
      'folder-in-use',
      `${folder} holds ${what}`,
      'Choose another folder, or empty this one.',
    );
  const index = await readBackupIndex(folder).catch((error: unknown) => {
    throw error instanceof RctError
      ? taken(`a backup that rct cannot read. ${error.message}`)
      : error;
  });
  const ids = index?.shards.flatMap(({ nodeIds }) => nodeIds);
  if (!ids || ids.some((id) => topology.byId.has(id))) return index;
  throw taken('a backup of another cluster, which this one would replace.');
}

/** All at once, so that the snapshots are close in time. The first failure stops the others. */
async function saveAll(
  givers: readonly Giver[],
  writer: BackupWriter,
  session: Session,
): Promise<ManifestShard[]> {
  const failed = new AbortController();
  const signal = AbortSignal.any([session.signal, failed.signal]);
  setMaxListeners(0, signal);
  let [bytes, left] = [0, givers.length];
  const onBytes = (more: number): void => {
    bytes += more;
    const reason = `${count(left, 'shard')} to go, ${formatBytes(bytes)} received`;
    session.emit({ type: 'waiting', reason });
  };
  onBytes(0);
  const saving = givers.map((giver) =>
    save(giver, writer, { ...session, signal }, onBytes).finally(() => left--),
  );
  try {
    return await Promise.all(saving);
  } finally {
    failed.abort();
    await Promise.allSettled(saving);
  }
}

async function save(
  { primary, replicas, node }: Giver,
  writer: BackupWriter,
  session: Session,
  onBytes: (bytes: number) => void,
): Promise<ManifestShard> {
  const { cluster } = session;
  const floor = required(primary.report, 'the report of a primary').info;
  let { info } = node.report;
  if (node !== primary) {
    await awaitCatchUp(cluster.connection(node.id), floor, session);
    info = await readInfo(cluster.connection(node.id));
  }
  const indexes = await recordIndexes(cluster.connection(primary.id), floor);
  // Named after the primary whoever gives it, because that is where nodes.json points.
  const file = rdbFileName(primary.address, primary.id);
  const member = (each: ClusterNode): ManifestShard['primary'] => ({
    id: each.id,
    address: nameOf(each),
  });
  return {
    file,
    ...(await writer.add(file, streamFreshRdb(node, floor, session), onBytes)),
    keys: info.keys,
    slots: primary.slots.ranges.map(([from, to]) => [from, to]),
    primary: member(primary),
    replicas: replicas.map(member),
    takenFrom: nameOf(node),
    server: releaseOf(info),
    ...indexes,
  };
}

function describeReplaced(earlier: BackupIndex, shards: readonly ManifestShard[]): string {
  const unused = earlier.shards
    .flatMap(({ fileNames }) => fileNames.slice(0, 1))
    .filter((name) => !shards.some(({ file }) => file === name));
  const rest = unused.length > 0 ? ` No longer needed: ${listOf(unused)}.` : '';
  return `This backup replaces the one that was in the folder.${rest}`;
}

function throwAsUnfinished(error: unknown): never {
  if (!(error instanceof RctError)) throw error;
  throw amended(error, {
    kind: kindOnceBegun(error),
    message: `${error.message} No backup was made, and any earlier one is untouched.`,
    remedy: error.kind === 'interrupted' ? 'Run the same command again.' : error.remedies,
  });
}
