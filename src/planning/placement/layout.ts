import { nameOf, type ClusterNode, type Topology } from '../../topology/topology.js';

export interface PlacedNode {
  readonly address: string;
  readonly zone: string | null;
}

/** Where a shard is. It holds nothing measured, so it can describe a simulated cluster too. */
export interface ShardPlacement {
  readonly slotCount: number;
  readonly primary: PlacedNode;
  readonly replicas: readonly PlacedNode[];
}

/** Servers that have not joined yet are left out. */
export function placementOf(topology: Topology): ShardPlacement[] {
  const placed = (node: ClusterNode): PlacedNode => ({
    address: nameOf(node),
    zone: node.zone ?? null,
  });
  return topology.shards
    .filter(
      ({ primary, replicas }) =>
        !primary.slots.isEmpty || replicas.length > 0 || primary.report?.view.lines.length !== 1,
    )
    .map(({ primary, replicas }) => ({
      slotCount: primary.slots.size,
      primary: placed(primary),
      replicas: replicas.map(placed),
    }));
}
