import { Pending } from '../connection/wait.js';
import type { SlotSet } from '../topology/slots.js';
import {
  isReachable,
  nameOf,
  nameOfId,
  shardOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

/** The two primaries of a move, as of one snapshot. */
export interface Ends {
  readonly topology: Topology;
  readonly source: ReachableNode;
  readonly target: ReachableNode;
}

/** Follows a shard through failovers, by remembering who has been in it. */
export class ShardTracker {
  private readonly members = new Set<string>();

  constructor(
    private lastPrimaryId: string,
    topology: Topology,
  ) {
    this.members.add(lastPrimaryId);
    const node = topology.byId.get(lastPrimaryId);
    if (node) this.remember(topology, node);
  }

  /** Its members that say they are primaries. There are two while a failover is not yet known. */
  primaries(topology: Topology): ReachableNode[] {
    return [...this.members]
      .flatMap((id) => topology.byId.get(id) ?? [])
      .filter(isReachable)
      .filter(({ role }) => role === 'primary');
  }

  /** The one primary that is fit to take part in a move, or what stands in the way. */
  primary(topology: Topology): ReachableNode | Pending {
    const all = this.primaries(topology);
    const serving = all.filter(({ slots }) => !slots.isEmpty);
    const [primary, rival] = serving.length > 0 ? serving : all;
    if (!primary) {
      const detail = topology.byId.get(this.lastPrimaryId)?.absence?.detail ?? 'is no primary now';
      const name = nameOfId(topology, this.lastPrimaryId);
      return new Pending(`${name} ${detail}, and no replica has taken its place`);
    }
    if (rival) return new Pending(`${nameOf(primary)} and ${nameOf(rival)} both lead one shard`);
    if (primary.failed) return new Pending(`${nameOf(primary)} is flagged as failed by its peers`);
    this.lastPrimaryId = primary.id;
    this.remember(topology, primary);
    return primary;
  }

  private remember(topology: Topology, node: ClusterNode): void {
    const shard = shardOf(topology, node);
    for (const { id } of shard ? [shard.primary, ...shard.replicas] : []) this.members.add(id);
  }
}

/** A node other than `owner` that also claims some of these slots. */
export function rivalClaim(
  topology: Topology,
  owner: ClusterNode,
  slots: SlotSet,
): Pending | undefined {
  const rival = topology.nodes.find((n) => n !== owner && n.slots.overlaps(slots));
  if (!rival) return undefined;
  const claimed = rival.slots.intersect(slots).brief();
  return new Pending(`${nameOf(rival)} claims ${claimed}, which ${nameOf(owner)} should own`);
}
