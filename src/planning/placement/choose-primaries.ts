import { cheapest } from '../../collections/ranking.js';
import { refusal } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { unfitToFollow } from '../../topology/fitness/index.js';
import { isPresent } from '../../topology/presence.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import type { ReplicateStep } from '../plan.js';
import { exchangeReplicas, Group } from './exchange.js';

export interface PrimaryChoice {
  /** Which of the two counts first. The other breaks ties. */
  readonly prefer: 'fewest-replicas' | 'anti-affinity';
  /** Nodes that are on their way out: they get no replica, and count in no shard. */
  readonly leaving?: ReadonlySet<string>;
  /** A primary that has no slots yet may get a replica too. */
  readonly includeEmpty?: boolean;
}

/** Finds a live primary for each of these nodes, by preference one that it can follow. Dead replicas count for nothing. */
export function choosePrimaries(
  topology: Topology,
  nodes: readonly ClusterNode[],
  { prefer, leaving = new Set(), includeEmpty = false }: PrimaryChoice,
): ReplicateStep['replicas'] {
  const placing = new Set(nodes.map(({ id }) => id));
  const stays = (node: ClusterNode): boolean =>
    isPresent(node) && !leaving.has(node.id) && !placing.has(node.id);
  const shards = topology.shards
    .filter(({ primary }) => isReachable(primary) && stays(primary))
    .filter(({ primary }) => includeEmpty || !primary.slots.isEmpty)
    .map(({ primary, replicas }) => ({
      primary,
      group: new Group([primary, ...replicas.filter(stays)]),
    }));
  for (const node of nodes) {
    const best = cheapest(shards, ({ primary, group: { size, headcount } }) => [
      Number(isReachable(node) && isReachable(primary) && unfitToFollow(node, primary).length > 0),
      ...(prefer === 'anti-affinity'
        ? [headcount.costOf(node), size]
        : [size, headcount.costOf(node)]),
    ]);
    if (!best) {
      throw refusal(
        'no-primary',
        `There is no reachable primary with slots for ${nameOf(node)} to replicate.`,
        run('See what the cluster needs', 'check', entryAddress(topology)),
      );
    }
    best.group.add(node);
  }
  exchangeReplicas(shards.map(({ group }) => group));
  return shards.flatMap(({ primary, group }) =>
    group.loose.map(({ id }) => ({ node: id, primary: primary.id })),
  );
}
