import { cheapest } from '../../collections/ranking.js';
import { isPresent } from '../../topology/presence.js';
import { isReachable, type ClusterNode, type Shard } from '../../topology/topology.js';
import { closeness, Headcount } from '../placement/crowding.js';
import type { ReplicateStep } from '../plan.js';

interface Party {
  readonly primary: string;
  readonly headcount: Headcount;
  /** The replicas that can be sent elsewhere. */
  readonly loose: Set<ClusterNode>;
}

/** One replica goes to another shard, and a `partner` may come back in its place. */
interface Trade {
  readonly node: ClusterNode;
  readonly partner?: ClusterNode;
  readonly from: Party;
  readonly to: Party;
  readonly gain: number;
}

interface Transfer {
  readonly node: string;
  readonly from: string;
  readonly primary: string;
}

/**
 * Trades replicas until no trade lowers the crowding. Each move costs a full sync, so the trade that
 * gains most for each sync is made first, and moving a replica that has moved already is free.
 */
export function replicaTrades(shards: readonly Shard[]): ReplicateStep[] {
  const parties = shards.map(({ primary, replicas }) => ({
    primary: primary.id,
    headcount: new Headcount([primary, ...replicas.filter(isPresent)]),
    loose: new Set<ClusterNode>(replicas.filter(isReachable)),
  }));
  const syncsOf = ({ node, partner, from, to }: Trade): number =>
    Number(node.primaryId === from.primary) + Number(partner?.primaryId === to.primary);
  for (;;) {
    const best = cheapest(tradesAmong(parties), (trade) => [
      -trade.gain / Math.max(0.5, syncsOf(trade)),
    ]);
    if (!best) break;
    shift(best.node, best.from, best.to);
    if (best.partner) shift(best.partner, best.to, best.from);
  }
  return inRounds(
    parties.flatMap(({ primary, loose }) =>
      [...loose]
        .map(({ id, primaryId = '' }) => ({ node: id, from: primaryId, primary }))
        .filter(({ from }) => from !== primary),
    ),
  );
}

function* tradesAmong(parties: readonly Party[]): Generator<Trade> {
  const saved = (node: ClusterNode, from: Party, to: Party): number =>
    from.headcount.costOf(node) - closeness(node, node) - to.headcount.costOf(node);
  for (const from of parties) {
    for (const node of from.loose) {
      if (from.headcount.costOf(node) === closeness(node, node)) continue;
      for (const to of parties.filter(({ headcount }) =>
        from.headcount.outnumbers(headcount, node),
      )) {
        const alone = saved(node, from, to);
        if (alone > 0 && from.loose.size > to.loose.size) yield { node, from, to, gain: alone };
        for (const partner of to.loose) {
          const gain = alone + saved(partner, to, from) + 2 * closeness(node, partner);
          if (gain > 0) yield { node, partner, from, to, gain };
        }
      }
    }
  }
}

function shift(node: ClusterNode, from: Party, to: Party): void {
  from.loose.delete(node);
  from.headcount.add(node, -1);
  to.loose.add(node);
  to.headcount.add(node);
}

/**
 * A shard gives up one replica a round, and gets the other in the same round. If it had to wait
 * with none, the servers would send it one of their own choice.
 */
function inRounds(transfers: readonly Transfer[]): ReplicateStep[] {
  const left = new Set(transfers);
  const rounds: ReplicateStep[] = [];
  for (const first of left) {
    const chain = [first];
    left.delete(first);
    for (const { from, primary } of chain) {
      const gives = (shard: string): boolean => chain.some((link) => link.from === shard);
      const gets = (shard: string): boolean => chain.some((link) => link.primary === shard);
      const onward = [...left].find((next) => next.from === primary && !gives(primary));
      if (onward && left.delete(onward)) chain.push(onward);
      const refill = [...left].find(
        (next) => next.primary === from && !gets(from) && !gives(next.from),
      );
      if (refill && left.delete(refill)) chain.push(refill);
    }
    rounds.push({
      kind: 'replicate',
      replicas: chain.map(({ node, primary }) => ({ node, primary })),
    });
  }
  return rounds;
}
