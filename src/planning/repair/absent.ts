import { slotsPhrase } from '../../diagnosis/phrases.js';
import { formatDuration } from '../../text/wording.js';
import { isLinked } from '../../topology/cluster-nodes.js';
import { slotsOpenWith } from '../../topology/ownership.js';
import { describeAbsence } from '../../topology/presence.js';
import { incomparableWith, whyNotACopy } from '../../topology/replication.js';
import { SlotSet } from '../../topology/slots.js';
import {
  nameOf,
  type ClusterNode,
  type ConnectionCause,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import { electorateOf, promotion } from '../election.js';
import { lossesOnPromotion } from '../failover.js';
import { bestReplica } from '../placement/best-replica.js';
import { hearsayOf } from './links.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

// A forwarded port with nothing behind it accepts a connection, and closes it.
const NO_SERVER: readonly (ConnectionCause | undefined)[] = [
  'refused',
  'no-route',
  'unresolved',
  'not-accepted',
  'closed',
];

/**
 * The nodes that are not merely silent: no server answers for them, and no peer hears from them.
 * A frozen server still accepts connections, and one that is loading says so.
 */
export function goneNodes(topology: Topology): Set<string> {
  const hearsay = hearsayOf(topology);
  const isGone = (node: ClusterNode): boolean =>
    // A node that was reset answers its old peers' pings.
    node.absence?.reason === 'left' ||
    (hasNoServer(node) && ![...(hearsay.get(node.id)?.values() ?? [])].some(isLinked));
  return new Set(topology.nodes.filter(isGone).map(({ id }) => id));
}

/**
 * No server answers for some node, and yet a peer lists a link to it. Peers dial a dead node ten
 * times a second, and each try counts as a link for an instant, so another look may decide it.
 */
export function mayBeGone(topology: Topology): boolean {
  const gone = goneNodes(topology);
  return topology.nodes.some((node) => hasNoServer(node) && !gone.has(node.id));
}

function hasNoServer({ absence }: ClusterNode): boolean {
  if (!absence) return false;
  return (
    ['replaced', 'no-address', 'not-cluster'].includes(absence.reason) ||
    NO_SERVER.includes(absence.why)
  );
}

export function isLost({ primary, replicas }: Shard, gone: ReadonlySet<string>): boolean {
  return [primary, ...replicas].every(({ id }) => gone.has(id));
}

/** Promotes the best replica of each primary that is down, where the servers have not. */
export function promoteSurvivors(plan: RepairPlanBuilder, gone: ReadonlySet<string>): void {
  for (const shard of plan.topology.shards) {
    const { primary } = shard;
    // Even with no slots, the target of a move holds keys.
    const matters = !primary.slots.isEmpty || !slotsOpenWith(plan.topology, primary.id).isEmpty;
    const heir = primary.absence && matters && bestReplica(plan.topology, shard);
    if (!heir) continue;
    const mode = canElect(plan.topology, primary) ? 'force' : 'takeover';
    const isVotedOut = mode === 'force' && primary.failed && primary.absence.reason === 'timeout';
    if (!gone.has(primary.id) && !isVotedOut) {
      plan.warn(
        promotion(
          `${describeAbsence(primary)}, but may come back with writes that its replicas lack. To replace it anyway`,
          heir,
          mode,
        ),
      );
      continue;
    }
    const [name, old] = [nameOf(heir), nameOf(primary)];
    const cutOffFor = heir.report?.info.linkDownSeconds ?? 0;
    const lack = whyNotACopy(plan.topology, heir);
    const doubts = [
      ...(mode === 'takeover'
        ? [
            `No vote can be held, so if ${old} still serves behind a network split, its writes are lost.`,
          ]
        : []),
      ...(lack ? [`${name} ${lack}, and may lack keys.`] : []),
      ...lossesOnPromotion(plan.topology, heir),
      ...incomparableWith(plan.topology, heir).map(
        (other) =>
          `${nameOf(other)} has data from a different replication history. That data is lost.`,
      ),
    ];
    const what = `${describeAbsence(primary)}, and ${name} replaces it.`;
    if (doubts.length > 0 && !plan.risk([what, ...doubts].join(' '))) continue;
    const silence =
      cutOffFor > 0 && !lack ? ` It has been cut off for ${formatDuration(1000 * cutOffFor)}.` : '';
    plan.warn(
      `Writes to ${old} that have not reached ${name} are lost, as in any failover.${silence}`,
    );
    // Redis ignores news of a slot that it imports, and would never hear of the new owner.
    for (const { id, importing } of plan.livePrimaries) {
      const slots = SlotSet.of(importing.keys()).intersect(primary.slots);
      plan.repair({ kind: 'close-slots', node: id, slots });
    }
    plan.add({ kind: 'failover', node: heir.id, mode });
  }
}

/** The shards with no member left whose slots may go to others. The rest are waited for. */
export function shardsToGiveUp(plan: RepairPlanBuilder, gone: ReadonlySet<string>): Shard[] {
  return plan.topology.shards.filter((shard) => {
    const { primary, replicas } = shard;
    if (primary.report || primary.slots.isEmpty || replicas.some(({ report }) => report))
      return false;
    const slots = slotsPhrase(primary.slots);
    const silent = [primary, ...replicas].find(({ id }) => !gone.has(id));
    if (silent) {
      plan.warn(
        `${describeAbsence(silent)}, but it may still be running, so its shard keeps ${slots}. Bring it back, or stop it permanently and run fix again.`,
      );
      return false;
    }
    plan.note(
      `If ${nameOf(primary)} has only moved, or has come back without its nodes.conf, add its address to ADDRESS instead, after a comma.`,
    );
    return plan.risk(
      `${describeAbsence(primary)} and has no replica left, so all keys in ${slots} are given up.`,
    );
  });
}

/** A primary votes only on a shard that it knows to have slots. */
function canElect(topology: Topology, primary: ClusterNode): boolean {
  const { voters, needed } = electorateOf(topology);
  const informed = voters.filter(({ report }) =>
    report.view.lines.some(({ id }) => id === primary.id),
  );
  return !primary.slots.isEmpty && informed.length >= needed;
}
