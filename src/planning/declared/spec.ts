import type { Address } from '../../topology/address.js';
import type { ClusterNode } from '../../topology/topology.js';

export interface NodeSpec {
  readonly address: Address;
  readonly zone?: string;
  /** Its shard's share of the slots. At 0 the node is a standby, which no shard counts on. */
  readonly weight?: number;
}

/** What a cluster file says: the members, and not their roles. */
export interface ClusterSpec {
  readonly shards: number;
  /** The least for each shard. */
  readonly replicas: number;
  readonly nodes: readonly NodeSpec[];
}

/** A node of the file, found among the live ones. */
export interface Member extends ClusterNode {
  readonly weight?: number;
}

export interface Goal extends Omit<ClusterSpec, 'nodes'> {
  /** In the order of the file. */
  readonly members: readonly Member[];
}

export function isStandby({ weight }: Pick<NodeSpec, 'weight'>): boolean {
  return weight === 0;
}

/** The lowest that any member states, since any may be the primary. A failover cannot change it. */
export function statedWeight(members: readonly Member[]): number | undefined {
  const stated = members.flatMap(({ weight }) => (weight ? [weight] : []));
  return stated.length > 0 ? Math.min(...stated) : undefined;
}
