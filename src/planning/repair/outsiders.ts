import type { Evidence } from '../../diagnosis/evidence.js';
import { namesOf, slotsPhrase } from '../../diagnosis/phrases.js';
import { run, type Remedy } from '../../errors/remedy.js';
import { count, listOf } from '../../text/wording.js';
import { formatAddress } from '../../topology/address.js';
import { slotsOpenWith, uncoveredSlots } from '../../topology/ownership.js';
import { describeAbsence } from '../../topology/presence.js';
import { holdsOtherShard, leadOfSnapshot, whyNotACopy } from '../../topology/replication.js';
import type { SlotSet } from '../../topology/slots.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  ownersOf,
  type NodeReport,
  type ReachableNode,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import { goneNodes } from './absent.js';
import { haveMoved } from './addresses.js';

/**
 * A server that the caller has named and that is no member, such as one that has lost its
 * nodes.conf. It can also be a member with keys and no slots, which a run that was cut short leaves.
 */
export interface Outsider {
  readonly report: NodeReport;
  /** The slots in which it has keys. Redis 8.4 and later tell only those that it claims. */
  readonly keySlots: SlotSet;
}

/** An outsider becomes the owner of slots that no live node has a better copy of. */
export interface TakeBack {
  readonly node: string;
  readonly slots: SlotSet;
  /** The member that it replaces, unless the cluster has forgotten that one. */
  readonly formerId?: string;
}

export interface OutsiderVerdict {
  readonly takeBacks: readonly TakeBack[];
  /** Primaries whose slots are not given up, because an outsider may have their keys. */
  readonly spared: readonly string[];
  readonly warnings: readonly Remedy[];
}

export const NO_OUTSIDERS: OutsiderVerdict = { takeBacks: [], spared: [], warnings: [] };

/** Nothing but its keys says which member an outsider was. One that is not taken back is not touched. */
export function judgeOutsiders(
  evidence: Evidence,
  outsiders: readonly Outsider[],
): OutsiderVerdict {
  const verdicts = outsiders.map((outsider) => judge(evidence, outsider, outsiders));
  return {
    takeBacks: verdicts.flatMap(({ takeBacks = [] }) => takeBacks),
    spared: verdicts.flatMap(({ spared = [] }) => spared),
    warnings: verdicts.flatMap(({ warnings = [] }) => warnings),
  };
}

function judge(
  evidence: Evidence,
  outsider: Outsider,
  all: readonly Outsider[],
): Partial<OutsiderVerdict> {
  const { topology } = evidence;
  const { report, keySlots } = outsider;
  const [name, node] = [formatAddress(report.reachedAt), report.view.myself.id];
  const isMember = topology.byId.has(node);
  if (!isMember && report.view.lines.length > 1) {
    return { warnings: [`${name} is a member of another cluster, and is left alone.`] };
  }
  if (report.info.keys === 0) {
    const lead = `${name} is not a member of the cluster, and has no keys. To add it as a replica`;
    return { warnings: [run(lead, 'add-node', name, entryAddress(topology), '--replica')] };
  }
  const homes = homesOf(topology, outsider);
  const leave = (why: string, spare = true): Partial<OutsiderVerdict> => ({
    spared: spare ? homes.map(({ primary }) => primary.id) : [],
    warnings: [
      `${name} is not added back to the cluster, and keeps its ${count(report.info.keys, 'key')}. ${why}`,
    ],
  });

  const [home, otherHome] = homes;
  const uncovered = uncoveredSlots(topology);
  const expected = home?.primary.slots.plus(slotsOpenWith(topology, home.primary.id));
  const foreign = keySlots.minus(expected ? expected.plus(uncovered) : uncovered);
  if (isMember && (!home || !foreign.isEmpty)) return {};
  if (!foreign.isEmpty) {
    const owners = ownersOf(topology).filter(({ slots }) => slots.overlaps(foreign));
    return leave(`It has keys in ${slotsPhrase(foreign)} of ${namesOf(owners)}. ${TO_COPY}`);
  }
  if (otherHome || (!home && keySlots.isEmpty)) {
    return leave('rct cannot find out which slots they are in. Restart it without its nodes.conf.');
  }
  const rivals = all.filter(
    (other) =>
      other !== outsider &&
      (other.keySlots.overlaps(keySlots) || (home && homesOf(topology, other).includes(home))),
  );
  if (rivals.length > 0) {
    const names = listOf(rivals.map((other) => formatAddress(other.report.reachedAt)));
    return leave(
      `The same shard's keys are on ${names}. Run fix again, and name only the node whose keys you want to keep.`,
    );
  }
  if (!home) return { takeBacks: [{ node, slots: keySlots }] };

  const { primary, replicas } = home;
  const gone = goneNodes(topology);
  const silent = [primary, ...replicas].find(({ id, absence }) => absence && !gone.has(id));
  if (silent) return leave(`${describeAbsence(silent)}, but it may still be running.`);
  const better = replicas.filter(isReachable).find((one) => mayBeBetter(topology, one, report));
  if (better) {
    return leave(`The replica ${nameOf(better)} may have newer keys. ${TO_COPY}`, false);
  }
  if (haveMoved(evidence) && topology.nodes.filter(({ absence }) => absence).length > all.length) {
    return leave(
      'Some members have moved, and one that is missing may have newer keys. Run fix again.',
    );
  }
  return { takeBacks: [{ node, slots: primary.slots, formerId: primary.id }] };
}

const TO_COPY =
  'To copy the keys that the cluster lacks, start it with cluster-enabled no and use the import command. To use it as a replica, empty it with FLUSHALL and CLUSTER RESET, and use add-node.';

/** The shards whose primary is away, and whose keys the outsider may hold. */
function homesOf({ shards }: Topology, { report, keySlots }: Outsider): Shard[] {
  if (report.info.keys === 0) return [];
  return shards.filter(
    ({ primary: { absence, slots } }) =>
      absence && !slots.isEmpty && (keySlots.isEmpty || slots.overlaps(keySlots)),
  );
}

function mayBeBetter(topology: Topology, replica: ReachableNode, { info }: NodeReport): boolean {
  const own = replica.report.info;
  const lead = leadOfSnapshot(info, own) ?? -Infinity;
  if (!whyNotACopy(topology, replica)) return lead <= 0;
  return own.keys > 0 && !own.linkUp && !holdsOtherShard(topology, replica) && lead < 0;
}
