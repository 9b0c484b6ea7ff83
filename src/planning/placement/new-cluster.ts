import { required } from '../../errors/rct-error.js';
import { SLOT_COUNT, SlotSet } from '../../topology/slots.js';
import { failureDomain } from '../../topology/topology.js';
import { cheapest, groupBy, Tally, type Placed } from './crowding.js';
import { exchangeReplicas, Group } from './exchange.js';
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

/** redis-cli's split, with its 32-bit arithmetic, so that both tools give the same ranges. */
export function splitSlots(shards: number): SlotSet[] {
  const share = Math.fround(SLOT_COUNT / shards);
  let [first, cursor] = [0, 0];
  return Array.from({ length: shards }, (_, index) => {
    cursor = Math.fround(cursor + share);
    // Rounding errors add up over thousands of shards, and the later ones need a slot each.
    const latest = SLOT_COUNT - (shards - index);
    const end = index === shards - 1 ? latest : Math.round(Math.fround(cursor - 1));
    const last = Math.min(latest, Math.max(first, end));
    const slots = SlotSet.fromRanges([[first, last]]);
    first = last + 1;
    return slots;
  });
}

/** The first node of each host, then the second of each, and so on. */
function dealOverHosts<N extends Placed>(nodes: readonly N[]): N[] {
  return [...groupBy(nodes, (node) => node.address.host).values()]
    .flatMap((onHost) => onHost.map((node, round) => ({ node, round })))
    .sort((a, b) => a.round - b.round)
    .map(({ node }) => node);
}

function spreadPrimaries<N extends Placed>(nodes: readonly N[], amount: number): Set<N> {
  const [chosen, left, tally] = [new Set<N>(), new Set(nodes), new Tally()];
  while (chosen.size < amount) {
    const next = required(
      cheapest(left, (node) => [tally.costOf(node)]),
      'a node for each shard',
    );
    left.delete(next);
    chosen.add(next);
    tally.add(next);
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
  for (const crowded of groups) {
    const members = membersOf(crowded);
    const other = groups.find(({ tally }) =>
      members.some((node) => crowded.tally.outnumbers(tally, node)),
    );
    if (!other) continue;
    const pair = [crowded, other];
    const primaries = new Tally(groups.flatMap((g) => (pair.includes(g) ? [] : g.fixed)));
    const regroup = (half: N[]): Group<N> => {
      const primary = required(
        cheapest(half, (node) => [primaries.costOf(node)]),
        'a primary',
      );
      primaries.add(primary);
      const group = new Group([primary]);
      for (const node of half) if (node !== primary) group.add(node);
      return group;
    };
    const [first, second] = halve(pair.flatMap(membersOf));
    groups[groups.indexOf(crowded)] = regroup(first);
    groups[groups.indexOf(other)] = regroup(second);
    return true;
  }
  return false;
}
