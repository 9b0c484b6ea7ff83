import { closeness, Tally, type Placed } from './crowding.js';

/** A shard on paper: the members that stay, and the replicas that may still go elsewhere. */
export class Group<N extends Placed> {
  readonly tally: Tally;
  readonly loose: N[] = [];

  constructor(readonly fixed: readonly N[]) {
    this.tally = new Tally(fixed);
  }

  get size(): number {
    return this.fixed.length + this.loose.length;
  }

  add(node: N): void {
    this.loose.push(node);
    this.tally.add(node);
  }

  remove(node: N): void {
    this.loose.splice(this.loose.indexOf(node), 1);
    this.tally.add(node, -1);
  }
}

/**
 * Trades loose replicas between groups until no trade lowers their crowding. The sizes of the
 * groups get no less even.
 */
export function exchangeReplicas<N extends Placed>(groups: readonly Group<N>[]): void {
  for (let traded = true; traded;) {
    traded = false;
    for (const from of groups) {
      for (const node of [...from.loose]) {
        if (groups.some((to) => to !== from && trade(node, from, to))) traded = true;
      }
    }
  }
}

function trade<N extends Placed>(node: N, from: Group<N>, to: Group<N>): boolean {
  const saved = (leaver: N, old: Group<N>, next: Group<N>): number =>
    old.tally.costOf(leaver) - closeness(leaver, leaver) - next.tally.costOf(leaver);
  // In a trade that gains, one of the two leaves a crowd. It is found from that side.
  if (!from.tally.outnumbers(to.tally, node)) return false;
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
