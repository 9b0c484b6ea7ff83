import { GossipNudger } from '../connection/gossip.js';
import { Pending, waitFor } from '../connection/wait.js';
import { describeDisagreement, disagreements, type Disagreement } from '../topology/agreement.js';
import { isWhollyOwned } from '../topology/ownership.js';
import { describeAbsence } from '../topology/presence.js';
import { syncProgress } from '../topology/replication.js';
import { readsDumpsOf, REJOIN_DELAY_MS } from '../topology/server-traits.js';
import {
  isInSync,
  nameOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import type { Session } from './session.js';

/** What an operation answers for: the nodes that it concerns, and all that was well before it. */
export interface Scope {
  readonly before: Topology;
  readonly concerns: readonly string[];
}

/**
 * Waits until every reachable node agrees, serves clients and, as a replica, is in sync. Trouble
 * that was there before and that the operation does not concern is not waited for.
 */
export async function settle(session: Session, scope: Scope): Promise<Topology> {
  const nudger = new GossipNudger(session.cluster);
  const concerns = new Set(scope.concerns);
  const old = new Set(disagreements(scope.before).map(keyOf));
  // rct can reach it, but its peers cannot, so no news will get there.
  const isCutOff = ({ id, failed }: ClusterNode): boolean => failed && !concerns.has(id);
  const isOurs = (found: Disagreement): boolean =>
    found.subject.report
      ? concerns.has(found.subject.id) || !old.has(keyOf(found))
      : found.about === 'slots' && !old.has(keyOf(found));

  const started = performance.now();
  return waitFor('the cluster to agree', session, async () => {
    const topology = await session.cluster.observe();
    const differing = disagreements(topology).filter((d) => isOurs(d) && !isCutOff(d.viewer));
    nudger.nudge(differing);
    const unsynced = topology.nodes.filter((node) => owesSync(node, topology, scope));
    const down = stillDown(topology, scope).filter((node) => !isCutOff(node));
    const [reason] = [
      ...topology.nodes.filter((node) => hasFallen(node, scope)).map(describeAbsence),
      ...differing.slice(0, 1).map(describeDisagreement),
      ...unsynced.map((node) => `${nameOf(node)} has not finished syncing from its primary`),
      ...down.map((node) => `${nameOf(node)} reports that the cluster is down`),
    ];
    if (reason === undefined) return topology;
    // The servers' own delay is no stall, however short the deadline is.
    const held = down.length > 0 ? Math.min(performance.now() - started, REJOIN_DELAY_MS) : 0;
    const progress = { agreed: -differing.length, synced: -unsynced.length, held };
    return new Pending(reason, { progress: { ...progress, ...syncProgress(unsynced, topology) } });
  });
}

function keyOf({ viewer, subject, about }: Disagreement): string {
  return `${viewer.id} ${subject.id} ${about}`;
}

/** A node that the operation counts on has gone down. One that has handed on its slots may. */
function hasFallen({ id, absence, slots }: ClusterNode, { before, concerns }: Scope): boolean {
  const was = before.byId.get(id);
  if (!absence || !was?.report || !concerns.includes(id)) return false;
  if (absence.reason === 'loading' || absence.reason === 'left') return false;
  return was.slots.isEmpty || !slots.isEmpty;
}

function owesSync(node: ClusterNode, topology: Topology, { before, concerns }: Scope): boolean {
  const was = before.byId.get(node.id);
  if (node.absence?.reason === 'loading') return concerns.includes(node.id) || !was?.absence;
  if (!node.report || node.role !== 'replica' || isInSync(node)) return false;
  if (!topology.byId.get(node.primaryId ?? '')?.report) return false;
  if (isOutgrown(node, topology, before)) return false;
  if (concerns.includes(node.id)) return true;
  return was?.report !== undefined && (isInSync(was) || was.primaryId !== node.primaryId);
}

/** In an upgrade, a shard fails over to a newer server, whose snapshot the rest can never load. */
function isOutgrown(node: ClusterNode, topology: Topology, before: Topology): boolean {
  const primary = topology.byId.get(node.primaryId ?? '');
  const [was, heir] = [before.byId.get(node.id), before.byId.get(primary?.id ?? '')];
  if (!node.report || !primary?.report || !was || !heir) return false;
  const hasFailedOver = was.slots.isEmpty
    ? heir.role === 'replica' && heir.primaryId === was.primaryId
    : was.slots.equals(primary.slots);
  return hasFailedOver && !readsDumpsOf(node.report.info, primary.report.info);
}

/** Nodes that do not serve clients, though every slot has a live owner. */
function stillDown(topology: Topology, { before, concerns }: Scope): ClusterNode[] {
  if (!isWhollyOwned(topology)) return [];
  const wasServing = reachableNodes(before).filter((node) => node.report.clusterOk);
  return reachableNodes(topology).filter(
    ({ id, report }) =>
      !report.clusterOk &&
      (concerns.includes(id) || wasServing.length === 0 || wasServing.some((n) => n.id === id)),
  );
}
