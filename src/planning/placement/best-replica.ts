import { cheapest } from '../../collections/ranking.js';
import { holdsOtherShard, replicationLag } from '../../topology/replication.js';
import {
  isInSync,
  isReachable,
  primariesOf,
  type ClusterNode,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import { Headcount } from './crowding.js';

// A healthy replica of a busy primary trails it by this much from one moment to the next.
export const NEGLIGIBLE_LAG_BYTES = 1024 * 1024;

/**
 * The reachable replica that is best promoted: one that is in sync and close behind, and then the
 * one that spreads the primaries most. Without a live primary to catch up from, every byte counts.
 */
export function bestReplica(
  topology: Topology,
  shard: Shard,
  leaving: ReadonlySet<string> = new Set(),
): ClusterNode | undefined {
  const others = new Headcount(
    primariesOf(topology).filter(({ id, slots }) => id !== shard.primary.id && !slots.isEmpty),
  );
  const candidates = shard.replicas.filter(isReachable).filter(({ id }) => !leaving.has(id));

  return cheapest(candidates, (node) => {
    const { info } = node.report;
    const lag = replicationLag(topology, node) ?? 0;
    const fitness = isReachable(shard.primary)
      ? [isInSync(node) ? 0 : 1, lag > NEGLIGIBLE_LAG_BYTES ? lag : 0]
      : [-info.replicationOffset];
    return [
      holdsOtherShard(topology, node) ? 1 : 0,
      node.failed ? 1 : 0,
      ...fitness,
      others.costOf(node),
    ];
  });
}
