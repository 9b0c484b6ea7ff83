import { openSlotsIn, uncoveredSlots } from './ownership.js';
import { replicationLag } from './replication.js';
import { releaseOf } from './server-traits.js';
import type { SlotRange } from './slots.js';
import { nameOf, type ClusterNode, type Topology } from './topology.js';

/** A node as `--json` shows it. What is not known is null. */
export interface NodeSummary {
  readonly id: string;
  readonly address: string;
  readonly hostname: string | null;
  readonly zone: string | null;
  readonly reachable: boolean;
  readonly version: string | null;
  readonly keys: number | null;
  readonly memoryBytes: number | null;
  readonly maxMemoryBytes: number | null;
}

export interface ReplicaSummary extends NodeSummary {
  readonly inSync: boolean;
  readonly lagBytes: number | null;
}

export interface ShardSummary {
  readonly slots: readonly SlotRange[];
  readonly slotCount: number;
  readonly primary: NodeSummary;
  readonly replicas: readonly ReplicaSummary[];
}

export interface ClusterSummary {
  readonly shards: readonly ShardSummary[];
  /** Replicas in no shard: their primary is unknown, or is itself a replica. */
  readonly unattached: readonly NodeSummary[];
  readonly uncoveredSlots: readonly SlotRange[];
  readonly openSlots: readonly SlotRange[];
}

export function summarizeCluster(topology: Topology): ClusterSummary {
  const isUnattached = ({ role, primaryId = '' }: ClusterNode): boolean =>
    role === 'replica' && topology.byId.get(primaryId)?.role !== 'primary';
  return {
    shards: summarizeShards(topology),
    unattached: topology.nodes.filter(isUnattached).map(summarizeNode),
    uncoveredSlots: uncoveredSlots(topology).ranges,
    openSlots: openSlotsIn(topology).ranges,
  };
}

export function summarizeShards(topology: Topology): ShardSummary[] {
  return topology.shards.map(({ primary, replicas }) => ({
    slots: primary.slots.ranges,
    slotCount: primary.slots.size,
    primary: summarizeNode(primary),
    replicas: replicas.map((replica) => ({
      ...summarizeNode(replica),
      inSync: replica.report?.info.linkUp ?? false,
      lagBytes: replicationLag(topology, replica) ?? null,
    })),
  }));
}

function summarizeNode(node: ClusterNode): NodeSummary {
  const info = node.report?.info;
  return {
    id: node.id,
    address: nameOf(node),
    hostname: node.hostname ?? null,
    zone: node.zone ?? null,
    reachable: info !== undefined,
    version: info ? releaseOf(info) : null,
    keys: info?.keys ?? null,
    memoryBytes: info?.usedMemory ?? null,
    maxMemoryBytes: info && info.maxMemory > 0 ? info.maxMemory : null,
  };
}
