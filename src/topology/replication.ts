import type { ServerInfo } from './server-info.js';
import { nameOf, primariesOf, shardOf, type ClusterNode, type Topology } from './topology.js';

// What a replica reports when it has no place in any stream. No stream of commands is this short.
const NO_OFFSET = 1;

/** Bytes that a replica is behind, where both ends can say. */
export function replicationLag(topology: Topology, replica: ClusterNode): number | undefined {
  const ahead = topology.byId.get(replica.primaryId ?? '')?.report?.info.replicationOffset;
  if (ahead === undefined || !replica.report?.info.linkUp) return undefined;
  return Math.max(0, ahead - replica.report.info.replicationOffset);
}

/** Its first sync is under way, or about to begin. */
export function isSyncing(node: ClusterNode, topology: Topology): boolean {
  if (!node.report) return node.absence?.reason === 'loading';
  if (node.report.info.syncing) return true;
  // Until the primary starts its snapshot, only the primary shows that a sync is coming.
  const primary = topology.byId.get(node.primaryId ?? '')?.report;
  // Replicas on several hosts can share a port, and one may dial from an IP that is not its address.
  const isSibling = (host: string): boolean =>
    (shardOf(topology, node)?.replicas ?? []).some(
      (other) => other.id !== node.id && other.address.host === host && host !== node.address.host,
    );
  return (primary?.info.connectedReplicas ?? []).some(
    ({ host, port, online }) => !online && port === node.address.port && !isSibling(host),
  );
}

/**
 * A replica that changes shard keeps its old keys, offset and history until it has synced. That
 * shows as long as some other primary goes on with that history, or with a fork of it.
 */
export function holdsOtherShard(topology: Topology, { report, primaryId }: ClusterNode): boolean {
  if (!report || report.info.linkUp || report.info.replicationId === undefined) return false;
  const { replicationId, replicationOffset } = report.info;
  return primariesOf(topology).some(({ id, report: other }) => {
    if (id === primaryId || !other) return false;
    const { forkedFrom } = other.info;
    // A former member of the replica's own shard is a fork too, but one that it has gone beyond.
    const isFork = forkedFrom?.id === replicationId && replicationOffset < forkedFrom.offset;
    return isFork || other.info.replicationId === replicationId;
  });
}

/** Why a replica may lack its shard's keys, if that shows: a clause that follows its name. */
export function whyNotACopy(topology: Topology, replica: ClusterNode): string | undefined {
  const info = replica.report?.info;
  if (!info) return undefined;
  if (info.linkUp) {
    const source = topology.nodes.find(
      (node) => node.report && nameOf(node) === info.replicatesFrom,
    );
    const isForeign = source && shardOf(topology, source) !== shardOf(topology, replica);
    return isForeign
      ? `has copied the data of ${nameOf(source)}, which now has the address of its primary`
      : undefined;
  }
  if (holdsOtherShard(topology, replica)) return 'has not synced since it came from another shard';
  if (info.linkDownSeconds === Infinity) return 'has not synced since it started';
  return info.replicationOffset === NO_OFFSET ? 'has not finished a full sync' : undefined;
}

/** The other replicas of a shard that hold keys whose history cannot be compared with this one's. */
export function incomparableWith(topology: Topology, replica: ClusterNode): ClusterNode[] {
  const own = replica.report?.info;
  return (shardOf(topology, replica)?.replicas ?? []).filter((other) => {
    const info = other.report?.info;
    if (!own || !info || info.keys === 0 || info.replicationOffset <= NO_OFFSET) return false;
    const sharesHistory =
      own.replicationId === info.replicationId ||
      own.forkedFrom?.id === info.replicationId ||
      info.forkedFrom?.id === own.replicationId;
    return !sharesHistory && !holdsOtherShard(topology, other);
  });
}

/**
 * By how many bytes the snapshot that a node started from is ahead of a replica's data. Redis 7 and
 * later, and Valkey, keep the place of an RDB file in its replication history.
 */
export function leadOfSnapshot(
  { forkedFrom }: ServerInfo,
  replica: ServerInfo,
): number | undefined {
  if (!forkedFrom || forkedFrom.id !== replica.replicationId) return undefined;
  return forkedFrom.offset - 1 - replica.replicationOffset;
}

/** A long sync is not a stalled one: these counters rise through each of its phases. */
export function syncProgress(
  replicas: readonly ClusterNode[],
  topology: Topology,
): Record<string, number> {
  const field = (node: ClusterNode | undefined, name: string): number =>
    Number(node?.report?.info.fields.get(name)) || 0;
  return Object.fromEntries(
    replicas.flatMap((node) => [
      [
        `${node.id} saved`,
        field(topology.byId.get(node.primaryId ?? ''), 'current_save_keys_processed'),
      ],
      [`${node.id} received`, field(node, 'master_sync_read_bytes')],
      [`${node.id} left`, -field(node, 'master_sync_left_bytes') || -Infinity],
      [`${node.id} loaded`, node.absence?.loadedBytes ?? field(node, 'loading_loaded_bytes')],
    ]),
  );
}
