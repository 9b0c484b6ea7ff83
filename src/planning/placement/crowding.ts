import { failureDomain, type ClusterNode } from '../../topology/topology.js';

/** As much of a node as placement looks at. */
export type Placed = Pick<ClusterNode, 'zone' | 'address'>;

// More than the pairs among 65,536 nodes, so that no number of shared hosts outweighs a zone.
const ZONE_WEIGHT = 2 ** 32;

/**
 * How badly a group of nodes fails together: the pairs that share a zone and, as a tie-break, the
 * pairs that share a host. 0 is perfect. Scores of several groups can be added.
 */
export function crowding(members: readonly Placed[]): number {
  const headcount = new Headcount();
  let score = 0;
  for (const member of members) {
    score += headcount.costOf(member);
    headcount.add(member);
  }
  return score;
}

/** Counts a group's members by zone and by host. */
export class Headcount {
  private readonly zones = new Map<string, number>();
  private readonly hosts = new Map<string, number>();

  constructor(members: readonly Placed[] = []) {
    for (const member of members) this.add(member);
  }

  inZoneOf(node: Placed): number {
    return this.zones.get(failureDomain(node)) ?? 0;
  }

  onHostOf(node: Placed): number {
    return this.hosts.get(node.address.host) ?? 0;
  }

  /** What this node would add to the group's crowding. */
  costOf(node: Placed): number {
    return this.inZoneOf(node) * ZONE_WEIGHT + this.onHostOf(node);
  }

  /** This group has at least two more than the other in the node's zone, or on its host. */
  outnumbers(other: Headcount, node: Placed): boolean {
    return (
      this.inZoneOf(node) > other.inZoneOf(node) + 1 ||
      this.onHostOf(node) > other.onHostOf(node) + 1
    );
  }

  add(node: Placed, amount = 1): void {
    this.zones.set(failureDomain(node), this.inZoneOf(node) + amount);
    this.hosts.set(node.address.host, this.onHostOf(node) + amount);
  }
}

/** The part of two nodes' cost to each other. */
export function closeness(a: Placed, b: Placed): number {
  const sameZone = failureDomain(a) === failureDomain(b);
  return (sameZone ? ZONE_WEIGHT : 0) + (a.address.host === b.address.host ? 1 : 0);
}

/** Equal for nodes that placement cannot tell apart. */
export function placeKey(node: Placed): string {
  return `${node.address.host} ${failureDomain(node)}`;
}
