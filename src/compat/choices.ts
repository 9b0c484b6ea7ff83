import { sumOf } from '../collections/totals.js';
import { required } from '../errors/rct-error.js';
import { exchangeReplicas, Group } from '../planning/placement/exchange.js';
import { dealOverHosts, type ShardLayout } from '../planning/placement/new-cluster.js';
import type { Address } from '../topology/address.js';
import type { Move } from '../topology/move.js';
import { SLOT_COUNT, slotTotal } from '../topology/slots.js';
import type { ClusterNode } from '../topology/topology.js';

// Where rct's own planners would choose other slots or nodes than redis-cli, these choose its way.
// It reckons in 32-bit floats, hence each `float`, and its sorts keep equals in order.
const float = Math.fround;

type Holder = Pick<ClusterNode, 'id' | 'slots'>;

/** The primaries are the first nodes when the hosts take turns, even if others would spread better. */
export function chooseLayout(
  addresses: readonly Address[],
  replicas: number,
): ShardLayout<Address>[] {
  const dealt = dealOverHosts(addresses.map((address) => ({ address })));
  const groups = dealt
    .splice(0, Math.floor(addresses.length / (replicas + 1)))
    .map((primary) => new Group([primary]));
  const spares = [...dealt.slice(1), ...dealt.slice(0, 1)];
  const takers = groups.flatMap((group) => Array<typeof group>(replicas).fill(group));
  for (let turn = 0; spares.length > 0; turn++) {
    const group = required(
      takers[turn] ?? groups[(turn - takers.length) % groups.length],
      'a shard',
    );
    const elsewhere = spares.findIndex(
      ({ address }) => address.host !== group.fixed[0]?.address.host,
    );
    for (const spare of spares.splice(Math.max(0, elsewhere), 1)) group.add(spare);
  }
  // Where replicas share a host, redis-cli tries random swaps. This makes the best ones.
  exchangeReplicas(groups);
  return groups.map(({ fixed, loose }) => ({
    primary: required(fixed[0], 'a primary').address,
    replicas: loose.map(({ address }) => address),
  }));
}

/** The largest source rounds its share up and the others down, so the total can fall short. */
export function chooseReshard(sources: readonly Holder[], to: string, amount: number): Move[] {
  const total = slotTotal(sources);
  let left = amount;
  return sources
    .filter(({ slots }) => !slots.isEmpty)
    .sort((a, b) => b.slots.size - a.slots.size)
    .map(({ id, slots }, index) => {
      const share = float(float(amount / total) * slots.size);
      const taken = slots.lowest(
        Math.min(left, index === 0 ? Math.ceil(share) : Math.floor(share)),
      );
      left -= taken.size;
      return { from: id, to, slots: taken };
    })
    .filter(({ slots }) => !slots.isEmpty);
}

export interface Weighted extends Holder {
  readonly weight: number;
}

export function totalWeight(nodes: readonly Weighted[]): number {
  return nodes.reduce((sum, { weight }) => float(sum + float(weight)), 0);
}

/** No moves unless some node is over the threshold, which none is when the threshold is 0. */
export function chooseRebalance(nodes: readonly Weighted[], thresholdPercent: number): Move[] {
  const unit = float(SLOT_COUNT / totalWeight(nodes));
  const accounts = nodes.map(({ id, slots, weight }) => {
    const due = Math.trunc(float(unit * float(weight)));
    return { id, slots, weight, due, surplus: slots.size - due };
  });
  const isOver = accounts.some(({ slots, due }) =>
    slots.isEmpty
      ? due > 1
      : float(Math.abs(100 - (100 * due) / slots.size)) > float(thresholdPercent),
  );
  if (!isOver || thresholdPercent <= 0) return [];

  // The slots that rounding left over go to the takers in turn; but none to a weight of 0.
  const takers = accounts.filter(({ surplus, weight }) => surplus <= 0 && weight > 0);
  const leftOver = sumOf(accounts, ({ surplus }) => surplus);
  const receivers = takers.length > 0 ? takers : accounts.filter(({ weight }) => weight > 0);
  for (let turn = 0; turn < leftOver; turn++) {
    required(receivers[turn % receivers.length], 'a node with weight').surplus--;
  }

  const moves: Move[] = [];
  accounts.sort((a, b) => a.surplus - b.surplus);
  const givers = accounts.toReversed();
  for (const taker of accounts) {
    for (const giver of givers) {
      const slots = giver.slots.lowest(Math.min(giver.surplus, -taker.surplus));
      if (slots.isEmpty) continue;
      moves.push({ from: giver.id, to: taker.id, slots });
      giver.slots = giver.slots.minus(slots);
      giver.surplus -= slots.size;
      taker.surplus += slots.size;
    }
  }
  return moves;
}
