import { cheapest } from '../../collections/ranking.js';
import { required } from '../../errors/rct-error.js';
import { failureDomain, type ClusterNode } from '../../topology/topology.js';

/** The members of a shard that could be its primary. */
export type Candidates = readonly ClusterNode[];

/** A way from one place to another for one primary, and the choice that it takes. */
interface Edge {
  readonly from: string;
  readonly to: string;
  readonly cost: number;
  readonly choice?: { readonly shard: Candidates; readonly node: ClusterNode };
}

const START = 'start';
const zoneOf = (node: ClusterNode): string => `zone ${failureDomain(node)}`;
const hostOf = (node: ClusterNode): string => `host ${node.address.host} in ${failureDomain(node)}`;

/**
 * A primary for each shard, so that the fewest pairs share a zone, then the fewest share a host, and
 * then the fewest are not primaries already. This is a minimum-cost flow from shards through hosts
 * to zones: each shard enters by the cheapest path, which may change the choices of earlier ones.
 */
export function evenPrimaries(shards: readonly Candidates[]): ClusterNode[] {
  const hostPair = shards.length + 1;
  const zonePair = hostPair ** 3;
  const chosen = new Map<Candidates, ClusterNode>();
  const places = new Map(shards.flat().map((node) => [hostOf(node), zoneOf(node)]));
  const failovers = (node?: ClusterNode): number => Number(node?.role === 'replica');

  for (const entering of shards) {
    const counts = new Map<string, number>();
    const countOf = (place: string): number => counts.get(place) ?? 0;
    for (const node of chosen.values()) {
      for (const place of [hostOf(node), zoneOf(node)]) counts.set(place, countOf(place) + 1);
    }
    const choices = [entering, ...chosen.keys()].flatMap((shard) => {
      const now = chosen.get(shard);
      return shard.map((node) => ({
        from: now ? hostOf(now) : START,
        to: hostOf(node),
        cost: failovers(node) - failovers(now),
        choice: { shard, node },
      }));
    });
    const crowds = [...places].flatMap(([host, zone]) => [
      { from: host, to: zone, cost: hostPair * countOf(host) },
      ...(countOf(host) > 0
        ? [{ from: zone, to: host, cost: -hostPair * (countOf(host) - 1) }]
        : []),
    ]);
    const paths = shortestPaths([...choices, ...crowds]);
    const total = (zone: string): number[] => [
      (paths.get(zone)?.cost ?? Infinity) + zonePair * countOf(zone),
    ];
    let edge = paths.get(required(cheapest(places.values(), total), 'a zone'))?.last;
    for (; edge; edge = paths.get(edge.from)?.last) {
      if (edge.choice) chosen.set(edge.choice.shard, edge.choice.node);
    }
  }
  return [...chosen.values()];
}

/** Bellman-Ford. The choices so far are optimal, so no cycle has a negative cost. */
function shortestPaths(edges: readonly Edge[]): Map<string, { cost: number; last?: Edge }> {
  const paths = new Map<string, { cost: number; last?: Edge }>([[START, { cost: 0 }]]);
  for (let shortened = true; shortened;) {
    shortened = false;
    for (const edge of edges) {
      const cost = (paths.get(edge.from)?.cost ?? Infinity) + edge.cost;
      if (cost >= (paths.get(edge.to)?.cost ?? Infinity)) continue;
      paths.set(edge.to, { cost, last: edge });
      shortened = true;
    }
  }
  return paths;
}
