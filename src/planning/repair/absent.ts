import { slotsPhrase } from '../../diagnosis/phrases.js';
import { formatDuration } from '../../errors/wording.js';
import { slotsOpenWith } from '../../topology/ownership.js';
import { describeAbsence } from '../../topology/presence.js';
import { incomparableWith, whyNotACopy } from '../../topology/replication.js';
import { SlotSet } from '../../topology/slots.js';
import { nameOf, type ClusterNode, type Shard, type Topology } from '../../topology/topology.js';
import { electorateOf, promoteCommand } from '../election.js';
import { bestReplica } from '../placement/best-replica.js';
import { hearsayOf, isLinked } from './links.js';
import type { Worksheet } from './worksheet.js';

const NO_SERVER = /^(refused|has no route|has a host name|did not accept|closed the connection)/;

/**
 * The nodes that are not merely silent: no server answers for them, and no peer hears from them.
 * A frozen server still accepts connections, and one that is loading says so.
 */
export function goneNodes(topology: Topology): Set<string> {
  const hearsay = hearsayOf(topology);
  const isGone = (node: ClusterNode): boolean =>
    // A node that was reset answers its old peers' pings.
    node.absence?.reason === 'left' ||
    (isVacant(node) && ![...(hearsay.get(node.id)?.values() ?? [])].some(isLinked));
  return new Set(topology.nodes.filter(isGone).map(({ id }) => id));
}

/**
 * No server answers for some node, and yet a peer lists a link to it. Peers dial a dead node ten
 * times a second, and each try counts as a link for an instant, so another look may decide it.
 */
export function mayBeGone(topology: Topology): boolean {
  const gone = goneNodes(topology);
  return topology.nodes.some((node) => isVacant(node) && !gone.has(node.id));
}

function isVacant({ absence }: ClusterNode): boolean {
  if (!absence) return false;
  return (
    ['replaced', 'no-address', 'not-cluster'].includes(absence.reason) ||
    NO_SERVER.test(absence.detail)
  );
}

export function isLost({ primary, replicas }: Shard, gone: ReadonlySet<string>): boolean {
  return [primary, ...replicas].every(({ id }) => gone.has(id));
}

/** Promotes the best replica of each primary that is down, where the servers have not. */
export function promoteSurvivors(sheet: Worksheet, gone: ReadonlySet<string>): void {
  for (const shard of sheet.topology.shards) {
    const { primary } = shard;
    // Even with no slots, the target of a move holds keys.
    const matters = !primary.slots.isEmpty || !slotsOpenWith(sheet.topology, primary.id).isEmpty;
    const heir = primary.absence && matters && bestReplica(sheet.topology, shard);
    if (!heir) continue;
    const mode = canElect(sheet.topology, primary) ? 'force' : 'takeover';
    const isVotedOut = mode === 'force' && primary.failed && primary.absence.reason === 'timeout';
    if (!gone.has(primary.id) && !isVotedOut) {
      sheet.warn(
        `${describeAbsence(primary)}, but may come back with writes that its replicas lack. To replace it all the same: ${promoteCommand(heir, mode)}`,
      );
      continue;
    }
    const [name, old] = [nameOf(heir), nameOf(primary)];
    const cutOffFor = heir.report?.info.linkDownSeconds ?? 0;
    const lack = whyNotACopy(sheet.topology, heir);
    const doubts = [
      ...(mode === 'takeover'
        ? [
            `No vote can be held, so if ${old} still serves behind a network split, its writes are lost.`,
          ]
        : []),
      ...(lack ? [`${name} ${lack}, and may lack keys.`] : []),
      ...incomparableWith(sheet.topology, heir).map(
        (other) => `${nameOf(other)} has keys from another history, which are lost.`,
      ),
    ];
    const what = `${describeAbsence(primary)}, and ${name} replaces it.`;
    if (doubts.length > 0 && !sheet.risk([what, ...doubts].join(' '))) continue;
    const silence =
      cutOffFor > 0 && !lack ? ` It has been cut off for ${formatDuration(1000 * cutOffFor)}.` : '';
    sheet.warn(
      `Writes to ${old} that have not reached ${name} are lost, as in any failover.${silence}`,
    );
    // Redis ignores news of a slot that it imports, and would never hear of the new owner.
    for (const { id, importing } of sheet.livePrimaries) {
      const slots = SlotSet.of(importing.keys()).intersect(primary.slots);
      sheet.repair({ kind: 'close-slots', node: id, slots });
    }
    sheet.add({ kind: 'failover', node: heir.id, mode });
  }
}

/** The shards with no member left whose slots may go to others. The rest are waited for. */
export function shardsToGiveUp(sheet: Worksheet, gone: ReadonlySet<string>): Shard[] {
  return sheet.topology.shards.filter((shard) => {
    const { primary, replicas } = shard;
    if (primary.report || primary.slots.isEmpty || replicas.some(({ report }) => report))
      return false;
    const slots = slotsPhrase(primary.slots);
    const silent = [primary, ...replicas].find(({ id }) => !gone.has(id));
    if (silent) {
      sheet.warn(
        `${describeAbsence(silent)}, but is not known to be gone, so its shard keeps ${slots}. Bring it back, or stop it for good and run fix again.`,
      );
      return false;
    }
    return sheet.risk(
      `${describeAbsence(primary)} and has no replica left, so its keys in ${slots} are given up. If it has only moved, add its new address to ADDRESS instead.`,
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
