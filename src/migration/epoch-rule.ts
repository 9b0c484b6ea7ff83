import type { Cluster } from '../cluster/cluster.js';
import { meetCommand } from '../cluster/gossip.js';
import { pause, Pending } from '../connection/wait.js';
import type { Disagreement } from '../topology/agreement.js';
import { isSuspected } from '../topology/cluster-nodes.js';
import { openSlotsOf } from '../topology/ownership.js';
import { isGoneForGood } from '../topology/presence.js';
import { isReachable, nameOf, type ClusterNode } from '../topology/topology.js';
import type { Ends } from './ends.js';

// A server dials for a MEET at its next tick.
const MEETING_MS = 100;

/**
 * The source's epoch must stay below the target's until every node has heard of the handover. A
 * node that hears of a higher one first keeps the source as the owner and says so to the target,
 * which then deletes the keys.
 *
 * A source raises its epoch to break a tie, and a node takes a new epoch just above all that it has
 * heard of. So the rule is that no primary shares the source's epoch and every node has heard of it.
 * No tie can arise after that, whatever moves run side by side. Gives the nodes that break the rule.
 */
export function epochLaggards({ topology, source, target }: Ends): ClusterNode[] {
  const lines = new Map(source.report.view.lines.map((line) => [line.id, line]));
  return topology.nodes.filter((node) => {
    const line = lines.get(node.id);
    const isCutOff = node.id !== target.id && (!line || (node.failed && isSuspected(line)));
    // A replica that was reset stays listed at its primary's epoch, and breaks no tie.
    if (node.id === source.id || isCutOff || isGoneForGood(node)) return false;
    const isTied = node.role === 'primary' && node.configEpoch === source.configEpoch;
    if (isReachable(node)) return isTied || node.report.currentEpoch < source.configEpoch;
    return isTied && line?.connected === true && !isSuspected(line);
  });
}

/**
 * The other side of the rule: receiving raises the target's epoch, so no view may still credit it
 * with slots that it has handed on. Gives what such views have yet to hear from the real owners.
 */
export function outdatedAbout(
  target: ClusterNode,
  differing: readonly Disagreement[],
): Disagreement[] {
  return differing.filter(({ viewer, subject, slots }) => {
    const credited = viewer.report.view.lines.find(({ id }) => id === target.id)?.slots;
    if (!credited || subject.id === target.id) return false;
    // A Valkey replica applies a claim before its primary does.
    const misplaced = slots.intersect(subject.slots).minus(openSlotsOf(target));
    return misplaced.overlaps(credited);
  });
}

/** Gives nothing where the rule holds. Otherwise it hurries the news, and gives what to wait for. */
export async function enforceEpochRule(cluster: Cluster, ends: Ends): Promise<Pending | undefined> {
  const { source } = ends;
  const laggards = epochLaggards(ends);
  if (!laggards[0]) return undefined;
  // Only the node that is met acts on a tie, and only if it has the lower ID.
  await Promise.allSettled(
    laggards
      .filter(isReachable)
      .flatMap((peer) => [
        cluster.connection(source.id).send(meetCommand(peer)),
        cluster.connection(peer.id).send(meetCommand(source)),
      ]),
  );
  await pause(MEETING_MS);
  return new Pending(`the epoch of ${nameOf(source)} is not settled with ${nameOf(laggards[0])}`);
}
