import { cheapest } from '../../collections/ranking.js';
import { losesKeys, obstaclesToLead } from '../../topology/fitness/index.js';
import { holdsOtherShard, replicationLag, whyNotACopy } from '../../topology/replication.js';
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
 * The reachable replica that is best promoted: one that is fit, in sync and close behind, and then
 * the one that spreads the primaries most. Without a live primary to catch up from, every byte counts.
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

  // Even a replica that would lose keys is better than one that has never had them.
  const hasRival = (node: ClusterNode): boolean =>
    candidates.some((other) => other !== node && !whyNotACopy(topology, other));

  return cheapest(candidates, (node) => {
    const { info } = node.report;
    const lag = replicationLag(topology, node) ?? 0;
    const obstacles = obstaclesToLead(topology, node);
    const fitness = isReachable(shard.primary)
      ? [
          Math.min(1, obstacles.length),
          isInSync(node) ? 0 : 1,
          lag > NEGLIGIBLE_LAG_BYTES ? lag : 0,
        ]
      : [
          Number(obstacles.some(losesKeys) && hasRival(node)),
          -info.replicationOffset,
          obstacles.length,
        ];
    return [
      holdsOtherShard(topology, node) ? 1 : 0,
      node.failed ? 1 : 0,
      ...fitness,
      others.costOf(node),
    ];
  });
}
