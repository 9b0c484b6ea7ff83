import type { ClusterNode, Topology } from './topology.js';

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
      [`${node.id} loaded`, node.absence?.loadedBytes ?? 0],
    ]),
  );
}
