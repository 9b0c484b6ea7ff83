import { groupBy } from '../../collections/groups.js';
import { count, listOf } from '../../text/wording.js';
import { isPresent } from '../../topology/presence.js';
import {
  failureDomain,
  nameOf,
  ownersOf,
  shardOf,
  type ClusterNode,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import { crowding } from './crowding.js';

/** Names each shard with slots that loses its last live replica, or whose placement gets worse. */
export function placementWarnings(before: Topology, after: Topology): string[] {
  return after.shards.flatMap((shard) => {
    if (shard.primary.slots.isEmpty) return [];
    const was = before.byId.get(shard.primary.id);
    const earlier = was && shardOf(before, was);
    const [old, now] = [earlier ? liveMembers(earlier) : [], liveMembers(shard)];
    const subject = `The shard of ${nameOf(shard.primary)}`;
    if (now.length === 1 && old.length > 1) {
      return [`${subject} loses its last replica: nothing can take over if that primary fails.`];
    }
    const [only] = now;
    if (only && now.length > 1 && spanOf(now) === 1 && spanOf(old) > 1) {
      return [`${subject} will be entirely ${placeOf(only)}, and would be lost with it.`];
    }
    if (crowding(now) <= crowding(old)) return [];
    return [`${subject} will have ${describeCrowds(now)}.`];
  });
}

export const FEW_PRIMARIES =
  'With fewer than 3 primaries, no replica can be elected when one fails.';

/** For a plan that changes the number of primaries to one that is too low. */
export function fewPrimariesWarning(before: Topology, after: Topology): string[] {
  const owners = ownersOf(after).length;
  return owners < 3 && owners !== ownersOf(before).length ? [FEW_PRIMARIES] : [];
}

/** Says why a new cluster's shards or primaries could not be kept apart. */
export function explainCrowding(topology: Topology): string[] {
  const { nodes, shards } = topology;
  const reasons = [failureDomain, hostOf].flatMap((keyOf) =>
    [...groupBy(nodes, keyOf).values()].flatMap(([first, ...rest]) => {
      if (rest.length < shards.length) return [];
      const place = keyOf === hostOf ? `on host ${hostOf(first)}` : placeOf(first);
      const crowded = shards.filter(
        (shard) => liveMembers(shard).filter((node) => keyOf(node) === keyOf(first)).length > 1,
      );
      const names = listOf(crowded.map(({ primary }) => nameOf(primary)));
      const which = crowded.length === shards.length ? 'every shard' : `the shard of ${names}`;
      return [
        `With ${count(rest.length + 1, 'node')} ${place} and only ${count(shards.length, 'shard')}, ${which} has more than one member there.`,
      ];
    }),
  );
  return [...new Set(reasons), ...quorumWarning(topology)];
}

function quorumWarning({ shards }: Topology): string[] {
  if (shards.length < 3 || shards.every(({ replicas }) => replicas.length === 0)) return [];
  const primaries = shards.map(({ primary }) => primary);
  return [...groupBy(primaries, failureDomain).values()].flatMap((together) =>
    together.length * 2 >= shards.length && together.length < shards.length
      ? [
          `${together.length} of the ${shards.length} primaries are ${placeOf(together[0])}. If it fails, too few are left to elect new ones.`,
        ]
      : [],
  );
}

function describeCrowds(members: readonly ClusterNode[]): string {
  const crowds = (keyOf: (node: ClusterNode) => string): ClusterNode[][] =>
    [...groupBy(members, keyOf).values()].filter((group) => group.length > 1);
  const describe = (group: ClusterNode[], place: (node: ClusterNode) => string): string[] =>
    group.slice(0, 1).map((node) => `${group.length} members ${place(node)}`);
  return listOf([
    ...new Set([
      ...crowds(failureDomain).flatMap((group) => describe(group, placeOf)),
      ...crowds(hostOf).flatMap((group) => describe(group, (node) => `on host ${hostOf(node)}`)),
    ]),
  ]);
}

function liveMembers({ primary, replicas }: Shard): ClusterNode[] {
  return [primary, ...replicas].filter(isPresent);
}

function spanOf(members: readonly ClusterNode[]): number {
  return new Set(members.map(failureDomain)).size;
}

function hostOf(node: ClusterNode): string {
  return node.address.host;
}

function placeOf(node: ClusterNode): string {
  return node.zone === undefined ? `on host ${hostOf(node)}` : `in zone ${node.zone}`;
}
