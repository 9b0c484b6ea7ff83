import { Pending, waitFor } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { formatBytes } from '../text/wording.js';
import { SlotSet } from '../topology/slots.js';
import { isInSync, nameOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { problem, type Problem } from './problem.js';
import { askAbout } from './serving.js';

/** Each replica reaches the point where its primary was in `start`, and serves reads. */
export async function proveFollowing(session: Session, start: Topology): Promise<Problem[]> {
  const now = await awaitCatchingUp(session, start);
  const problems = await Promise.all(
    replicasIn(now).map(async (replica) => {
      const behind = bytesBehind(replica, start);
      const cause =
        whyDetached(replica, now) ??
        (behind > 0
          ? `stays ${formatBytes(behind)} behind`
          : await whyNoReads(session, replica, now));
      if (cause === undefined) return [];
      return problem('replica-not-following', `The replica ${nameOf(replica)} ${cause}.`);
    }),
  );
  return problems.flat();
}

async function awaitCatchingUp(session: Session, start: Topology): Promise<Topology> {
  let now: Topology | undefined;
  await waitFor('the replicas to catch up', session, async () => {
    const topology = (now = now ? await session.cluster.observe() : start);
    const lagging = replicasIn(topology).filter(
      (replica) => !whyDetached(replica, topology) && bytesBehind(replica, start) > 0,
    );
    if (!lagging[0]) return true;
    const progress = Object.fromEntries(lagging.map((n) => [n.id, -bytesBehind(n, start)]));
    return new Pending(`${nameOf(lagging[0])} is behind its primary`, { progress });
  }).catch((error: unknown) => {
    if (!(error instanceof RctError && error.code === 'timeout')) throw error;
  });
  return now ?? start;
}

function replicasIn(topology: Topology): ClusterNode[] {
  return topology.nodes.filter((node) => node.role === 'replica');
}

function bytesBehind({ report, primaryId = '' }: ClusterNode, start: Topology): number {
  const goal = start.byId.get(primaryId)?.report?.info.replicationOffset ?? 0;
  return goal - (report?.info.replicationOffset ?? 0);
}

function whyDetached(replica: ClusterNode, topology: Topology): string | undefined {
  if (replica.absence) return replica.absence.detail;
  const primary = topology.byId.get(replica.primaryId ?? '');
  if (!primary?.report) return 'has no primary that answers';
  if (!isInSync(replica)) return `is not in sync with ${nameOf(primary)}`;
  const [own, wanted] = [replica, primary].map((n) => n.report?.info.replicationId);
  return own === wanted ? undefined : `has a different replication history from ${nameOf(primary)}`;
}

async function whyNoReads(
  { cluster }: Session,
  replica: ClusterNode,
  topology: Topology,
): Promise<string | undefined> {
  const primary = topology.byId.get(replica.primaryId ?? '');
  const slots = primary?.slots.minus(SlotSet.of(primary.migrating.keys())).lowest(1);
  const connection = cluster.connect(replica.id, [['READONLY']]);
  const [cause] = (await askAbout(connection, slots ?? SlotSet.none)).keys();
  return cause && `does not serve reads: it ${cause}`;
}
