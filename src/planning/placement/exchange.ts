import { closeness, placeKey, Headcount, type Placed } from './crowding.js';

/** A shard on paper: the members that stay, and the replicas that may still go elsewhere. */
export class Group<N extends Placed> {
  readonly headcount: Headcount;
  readonly loose: N[] = [];

  constructor(readonly fixed: readonly N[]) {
    this.headcount = new Headcount(fixed);
  }

  get size(): number {
    return this.fixed.length + this.loose.length;
  }

  add(node: N): void {
    this.loose.push(node);
    this.headcount.add(node);
  }

  remove(node: N): void {
    this.loose.splice(this.loose.indexOf(node), 1);
    this.headcount.add(node, -1);
  }
}

/**
 * Trades loose replicas between groups until no trade lowers their crowding. The sizes of the
 * groups get no less even.
 */
export function exchangeReplicas<N extends Placed>(groups: readonly Group<N>[]): void {
  for (let traded = true; traded;) {
    traded = false;
    for (const { node, from, emptier } of crowdsIn(groups, ({ loose }) => [...loose])) {
      if (emptier.some((to) => trade(node, from, to))) traded = true;
    }
  }
}

/**
 * The members whose group has at least two more in their zone, or on their host, than some other
 * group. In any trade that gains, one of the two nodes is such a member.
 */
export function* crowdsIn<N extends Placed>(
  groups: readonly Group<N>[],
  membersOf: (group: Group<N>) => N[],
): Generator<{ node: N; from: Group<N>; emptier: Group<N>[] }> {
  const even = new Set<string>();
  for (const from of groups) {
    for (const node of membersOf(from)) {
      const counts = [from.headcount.inZoneOf(node), from.headcount.onHostOf(node)];
      const situation = `${counts.join(' ')} ${placeKey(node)}`;
      if (Math.max(...counts) < 2 || even.has(situation)) continue;
      const emptier = groups.filter(({ headcount }) => from.headcount.outnumbers(headcount, node));
      if (emptier.length > 0) yield { node, from, emptier };
      else even.add(situation);
    }
  }
}

function trade<N extends Placed>(node: N, from: Group<N>, to: Group<N>): boolean {
  const saved = (leaver: N, old: Group<N>, next: Group<N>): number =>
    old.headcount.costOf(leaver) - closeness(leaver, leaver) - next.headcount.costOf(leaver);
  const gain = saved(node, from, to);
  if (gain <= 0 || from.size <= to.size) {
    const partner = to.loose.find(
      (other) => gain + saved(other, to, from) + 2 * closeness(node, other) > 0,
    );
    if (!partner) return false;
    to.remove(partner);
    from.add(partner);
  }
  from.remove(node);
  to.add(node);
  return true;
}
