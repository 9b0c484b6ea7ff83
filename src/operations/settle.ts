import { GossipNudger } from '../cluster/gossip.js';
import { Pending, waitFor } from '../connection/wait.js';
import { describeDisagreement, disagreements, type Disagreement } from '../topology/agreement.js';
import {
  describeUnfitness,
  diskTroubles,
  lacksReplicas,
  refusalsOf,
  unfitToSync,
  writeRefusals,
} from '../topology/fitness/index.js';
import { isWhollyOwned } from '../topology/ownership.js';
import { describeAbsence } from '../topology/presence.js';
import { syncProgress } from '../topology/replication.js';
import { REJOIN_DELAY_MS } from '../topology/server-traits.js';
import {
  isInSync,
  isReachable,
  nameOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { SyncStalls } from './sync-stalls.js';
import { holdingUnawarePrimaries } from './unaware-primaries.js';

/** What an operation answers for: the nodes that it concerns, and all that was well before it. */
export interface Scope {
  readonly before: Topology;
  readonly concerns: readonly string[];
}

/**
 * Waits until every reachable node agrees, serves clients and, as a replica, is in sync. Trouble
 * that was there before and that the operation does not concern is not waited for.
 */
export function settle(session: Session, scope: Scope): Promise<Topology> {
  return holdingUnawarePrimaries(session, scope.concerns, (look) =>
    awaitAgreement(session, scope, look),
  );
}

function awaitAgreement(
  session: Session,
  scope: Scope,
  look: () => Promise<Topology>,
): Promise<Topology> {
  const nudger = new GossipNudger(session.cluster);
  const stalls = new SyncStalls(session.timeoutMs);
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
    const topology = await look();
    const differing = disagreements(topology).filter((d) => isOurs(d) && !isCutOff(d.viewer));
    nudger.nudge(differing);
    const owing = topology.nodes.filter((node) => owesSync(node, topology, scope));
    const excused = session.allowUnsynced ? stalls.stalled(owing, topology) : [];
    const unsynced = owing.filter((node) => !excused.includes(node));
    const down = stillDown(topology, scope).filter((node) => !isCutOff(node));
    const [reason] = [
      ...topology.nodes.filter((node) => hasFallen(node, scope)).map(describeAbsence),
      ...differing.slice(0, 1).map(describeDisagreement),
      ...unsynced.map((node) => whyUnsynced(node, topology)),
      ...uncounted(topology, scope).map(
        (node) => `${nameOf(node)} does not count its new replica yet`,
      ),
      ...down.map((node) => `${nameOf(node)} reports that the cluster is down`),
    ];
    if (reason === undefined) {
      if (session.allowUnsynced) warnOfUnsynced(session, topology, scope);
      return topology;
    }
    // The servers' own delay is no stall, however short the deadline is.
    const held = down.length > 0 ? Math.min(performance.now() - started, REJOIN_DELAY_MS) : 0;
    const progress = { agreed: -differing.length, synced: -unsynced.length, held };
    return new Pending(reason, { progress: { ...progress, ...syncProgress(unsynced, topology) } });
  });
}

function warnOfUnsynced({ emit }: Session, topology: Topology, scope: Scope): void {
  for (const node of reachableNodes(topology)) {
    if (node.role !== 'replica' || isInSync(node)) continue;
    if (!scope.concerns.includes(node.id) && !owesSync(node, topology, scope)) continue;
    emit({ type: 'warning', message: `${whyUnsynced(node, topology)}.` });
  }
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
  if (isLeftBehind(node, before)) return false;
  if (concerns.includes(node.id)) return true;
  return was?.report !== undefined && (isInSync(was) || was.primaryId !== node.primaryId);
}

/**
 * A failover or a drain has given it a primary that it can never copy, as the plan said: it is
 * sick, or an upgrade has yet to reach it. A step that attaches such a replica is refused.
 */
function isLeftBehind({ id, primaryId = '' }: ClusterNode, before: Topology): boolean {
  const [was, heir] = [before.byId.get(id), before.byId.get(primaryId)];
  if (!was || !heir || was.primaryId === heir.id) return false;
  if (!isReachable(was) || !isReachable(heir)) return false;
  // A login can be mended during the wait, and a replica that was in sync must not drop out unseen.
  return [...unfitToSync(was, heir), ...diskTroubles(was)].some(
    ({ kind }) => kind !== 'cannot-log-in' || !isInSync(was),
  );
}

function whyUnsynced(node: ClusterNode, topology: Topology): string {
  const primary = topology.byId.get(node.primaryId ?? '');
  const [cause] =
    primary && isReachable(primary) && isReachable(node) ? unfitToSync(node, primary) : [];
  const why = cause ? `: ${describeUnfitness(cause)}` : '';
  return `${nameOf(node)} has not finished syncing from its primary${why}`;
}

/** A primary counts its replicas once a second, and under min-replicas-to-write refuses until then. */
function uncounted(topology: Topology, { before }: Scope): ClusterNode[] {
  return topology.shards.flatMap(({ primary, replicas }) => {
    const inSync = replicas.filter(isInSync);
    const hasNew = inSync.some(({ id }) => before.byId.get(id)?.primaryId !== primary.id);
    if (!hasNew || !isReachable(primary)) return [];
    const { info, settings } = primary.report;
    const refuses = writeRefusals(info, settings).some(({ why }) => why === 'min-replicas');
    return refuses && !refusalsOf(primary, inSync.length).some(lacksReplicas) ? [primary] : [];
  });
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
