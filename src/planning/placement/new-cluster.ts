import { groupBy } from '../../collections/groups.js';
import { cheapest } from '../../collections/ranking.js';
import { required } from '../../errors/rct-error.js';
import { failureDomain } from '../../topology/topology.js';
import { Headcount, placeKey, type Placed } from './crowding.js';
import { crowdsIn, exchangeReplicas, Group } from './exchange.js';
import { halve } from './halve.js';

export interface ShardLayout<N> {
  readonly primary: N;
  readonly replicas: readonly N[];
}

/**
 * Makes shards of nearly equal size with the least possible crowding: each zone and each host is
 * spread over the shards as evenly as its size allows. It starts from redis-cli's layout, and
 * departs from it only to do better.
 */
export function placeCluster<N extends Placed>(
  nodes: readonly N[],
  shards: number,
): ShardLayout<N>[] {
  const dealt = dealOverHosts(nodes);
  const primaries = spreadPrimaries(dealt, shards);
  const spares = dealt.filter((node) => !primaries.has(node));
  const groups = [...primaries].map((primary) => new Group([primary]));
  handOut([...spares.slice(1), ...spares.slice(0, 1)], groups);
  exchangeReplicas(groups);
  while (regroupOnePair(groups)) exchangeReplicas(groups);
  return groups.map(({ fixed, loose }) => ({
    primary: required(fixed[0], 'a primary'),
    replicas: loose,
  }));
}

/** The first node of each host, then the second of each, and so on. */
export function dealOverHosts<N extends Placed>(nodes: readonly N[]): N[] {
  return [...groupBy(nodes, (node) => node.address.host).values()]
    .flatMap((onHost) => onHost.map((node, round) => ({ node, round })))
    .sort((a, b) => a.round - b.round)
    .map(({ node }) => node);
}

/** Again and again, takes the first node that adds least to the crowding of those before it. */
function spreadPrimaries<N extends Placed>(nodes: readonly N[], amount: number): Set<N> {
  const [chosen, headcount] = [new Set<N>(), new Headcount()];
  const rank = new Map(nodes.map((node, index) => [node, index]));
  const queues = [...groupBy(nodes, placeKey).values()] as N[][];
  while (chosen.size < amount) {
    const next = queues.flatMap((queue) => (queue[0] ? [{ node: queue[0], queue }] : []));
    if (next.length === 0) throw new Error('there are more shards than nodes');
    next.sort((a, b) => (rank.get(a.node) ?? 0) - (rank.get(b.node) ?? 0));
    // Costs only rise, so one pass can take every node that is still at the lowest.
    const lowest = Math.min(...next.map(({ node }) => headcount.costOf(node)));
    for (const { node, queue } of next) {
      if (chosen.size === amount || headcount.costOf(node) > lowest) continue;
      queue.shift();
      chosen.add(node);
      headcount.add(node);
    }
  }
  return chosen;
}

/** Each primary takes the first spares from elsewhere. Those left over go one to a shard. */
function handOut<N extends Placed>(spares: N[], groups: readonly Group<N>[]): void {
  const take = (group: Group<N>, amount: number): void => {
    const home = group.fixed.map(failureDomain);
    for (let taken = 0; taken < amount; taken++) {
      const elsewhere = spares.findIndex((node) => !home.includes(failureDomain(node)));
      for (const node of spares.splice(Math.max(0, elsewhere), 1)) group.add(node);
    }
  };
  const each = Math.floor(spares.length / groups.length);
  for (const group of groups) take(group, each);
  for (const group of groups) take(group, 1);
}

/**
 * Trading replicas reaches the optimum while each host lies within one zone. Where zones cut
 * across hosts, two shards may have to be mixed and split again, which always helps.
 */
function regroupOnePair<N extends Placed>(groups: Group<N>[]): boolean {
  const membersOf = ({ fixed, loose }: Group<N>): N[] => [...fixed, ...loose];
  const [crowd] = crowdsIn(groups, membersOf);
  if (!crowd) return false;
  const pair = [crowd.from, ...crowd.emptier.slice(0, 1)];
  const halves = halve(pair.flatMap(membersOf));
  const primaries = new Headcount(
    groups.flatMap((group) => (pair.includes(group) ? [] : group.fixed)),
  );
  for (const [index, old] of pair.entries()) {
    const half = halves[index] ?? [];
    const primary = required(
      cheapest(half, (node) => [primaries.costOf(node)]),
      'a primary',
    );
    primaries.add(primary);
    const group = new Group([primary]);
    for (const node of half) if (node !== primary) group.add(node);
    groups[groups.indexOf(old)] = group;
  }
  return true;
}
