import type { Cluster } from '../cluster/cluster.js';
import { GOSSIP_GRACE_MS } from '../cluster/gossip.js';
import { countKeysBySlot } from '../cluster/key-counts.js';
import { isReport } from '../cluster/report.js';
import type { Session } from '../cluster/session.js';
import { lookUntil } from '../connection/wait.js';
import { mayBeGone } from '../planning/repair/absent.js';
import {
  judgeOutsiders,
  NO_OUTSIDERS,
  type Outsider,
  type OutsiderVerdict,
} from '../planning/repair/outsiders.js';
import { openSlotsOf } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import type { NodeReport, Topology } from '../topology/topology.js';

/** Judges the seeds that are no members. Those to be taken back become part of every snapshot. */
export async function findOutsiders(
  { cluster, signal }: Session,
  observed: Topology,
): Promise<OutsiderVerdict> {
  if (cluster.seeds.length < 2) return NO_OUTSIDERS;
  const answers = await Promise.all(cluster.seeds.map((address) => cluster.probe(address)));
  const reports = new Map(answers.filter(isReport).map((one) => [one.view.myself.id, one]));
  const outside = [...reports.values()].filter((report) => isOutside(observed, report));
  if (outside.length === 0) return NO_OUTSIDERS;

  const outsiders = await Promise.all(outside.map((report) => withKeySlots(cluster, report)));
  const topology = await lookUntil(
    () => cluster.observe(),
    (seen) => !mayBeGone(seen),
    GOSSIP_GRACE_MS,
    signal,
  );
  const verdict = judgeOutsiders({ topology }, outsiders);
  for (const { node } of verdict.takeBacks) await cluster.include(cluster.routeTo(node).address);
  return verdict;
}

function isOutside({ byId }: Topology, { view: { myself }, info }: NodeReport): boolean {
  if (!byId.has(myself.id)) return true;
  const isIdle = myself.slots.isEmpty && openSlotsOf(myself).isEmpty;
  return myself.role === 'primary' && isIdle && info.keys > 0;
}

async function withKeySlots(cluster: Cluster, report: NodeReport): Promise<Outsider> {
  const counts = await countKeysBySlot(cluster, report.view.myself.id, report.info, SlotSet.all);
  return { report, keySlots: SlotSet.of(counts.keys()) };
}
