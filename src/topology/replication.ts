import type { ServerInfo } from './server-info.js';
import { primariesOf, type ClusterNode, type Topology } from './topology.js';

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
  return primary?.info.connectedReplicas.some(({ port }) => port === node.address.port) ?? false;
}

/**
 * Why a replica with no link holds nothing of its shard, if that shows: a clause that follows its
 * name. One that has changed shard keeps its old keys, offset and history until it has synced.
 */
export function whyNotACopy(topology: Topology, replica: ClusterNode): string | undefined {
  const info = replica.report?.info;
  if (!info || info.linkUp) return undefined;
  if (info.linkDownSeconds === Infinity) return 'has not synced since it started';
  const isOldShard = (node: ClusterNode): boolean =>
    node.id !== replica.primaryId && node.report?.info.replicationId === info.replicationId;
  // Valkey sets the offset to 1, which no stream of commands can give.
  const hasChangedShard =
    info.replicationOffset === 1 ||
    (info.replicationId !== undefined && primariesOf(topology).some(isOldShard));
  return hasChangedShard ? 'has not synced since it came from another shard' : undefined;
}

/** How far one replica is ahead of another, or undefined if their histories differ. */
export function leadOver(replica: ServerInfo, other: ServerInfo): number | undefined {
  if (replica.replicationId !== other.replicationId) return undefined;
  return replica.replicationOffset - other.replicationOffset;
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
