import { groupBy } from '../collections/groups.js';
import { count } from '../text/wording.js';
import { SlotSet } from '../topology/slots.js';
import {
  failureDomain,
  isInSync,
  isReachable,
  nameOf,
  reachableNodes,
  type Shard,
  type Topology,
} from '../topology/topology.js';
import { slotsPhrase } from './phrases.js';

/** What the loss of one zone, or of one host that is in no zone, would do. */
export interface Outage {
  readonly kind: 'zone' | 'host';
  readonly name: string;
  readonly nodes: readonly string[];
  /** The worst that follows. */
  readonly outcome: 'unaffected' | 'failover' | 'no-quorum' | 'slots-lost';
  /** The slots whose primary is there. */
  readonly slots: SlotSet;
  /** Those of them that have no synced replica anywhere else. */
  readonly lostSlots: SlotSet;
  /** Whether a majority of the primaries would be left, to serve clients and to elect others. */
  readonly keepsQuorum: boolean;
  readonly message: string;
}

export function outagesOf(topology: Topology): Outage[] {
  // Only primaries with slots vote, and the dead ones still count towards the majority.
  const voters = topology.shards.filter(({ primary }) => !primary.slots.isEmpty);
  const live = voters.filter(({ primary }) => isReachable(primary));
  const shardsByDomain = groupBy(live, ({ primary }) => failureDomain(primary));
  return [...groupBy(reachableNodes(topology), failureDomain)].map(([name, nodes]) => {
    const shards: Shard[] = shardsByDomain.get(name) ?? [];
    const lost = shards.filter(
      ({ replicas }) => !replicas.some((node) => isInSync(node) && failureDomain(node) !== name),
    );
    const left = live.length - shards.length;
    const keepsQuorum = left > voters.length / 2;
    const lostSlots = slotsOfShards(lost);
    const noQuorum = `${left} of ${count(voters.length, 'primary')} would be left. That is too few to elect a replica, so the whole cluster would stop.`;
    const [outcome, message]: [Outage['outcome'], string] =
      shards.length === 0
        ? ['unaffected', 'No slot would be affected.']
        : lost.length > 0
          ? [
              'slots-lost',
              `${slotsPhrase(lostSlots)} would have no copy left.${keepsQuorum || left === 0 ? '' : ` ${noQuorum}`}`,
            ]
          : keepsQuorum
            ? ['failover', `${count(shards.length, 'shard')} would fail over and carry on.`]
            : ['no-quorum', noQuorum];
    return {
      kind: nodes[0].zone === undefined ? 'host' : 'zone',
      name,
      nodes: nodes.map(nameOf),
      outcome,
      slots: slotsOfShards(shards),
      lostSlots,
      keepsQuorum,
      message,
    };
  });
}

export function slotsOfShards(shards: readonly Shard[]): SlotSet {
  return SlotSet.union(shards.map(({ primary }) => primary.slots));
}
