import { pause, throwIfStopped } from '../connection/wait.js';
import { diagnose } from '../diagnosis/diagnose.js';
import { accountedSlots, type Evidence } from '../diagnosis/evidence.js';
import type { Finding } from '../diagnosis/finding.js';
import { outagesOf, type Outage } from '../diagnosis/outages.js';
import { strandedKeys } from '../diagnosis/rules/stranded-keys.js';
import { RctError } from '../errors/rct-error.js';
import { SlotSet } from '../topology/slots.js';
import { summarizeShards, type ShardSummary } from '../topology/summary.js';
import { primariesOf, type Topology } from '../topology/topology.js';
import { gatherEvidence } from './evidence.js';
import type { Session } from './session.js';

export interface CheckOptions {
  /** Warnings count as errors. */
  readonly strict?: boolean;
  /** Look again until the cluster is healthy, for at most this long. */
  readonly waitMs?: number;
}

export interface CheckResult {
  readonly ok: boolean;
  readonly findings: readonly Finding[];
  readonly shards: readonly ShardSummary[];
  /** What the loss of each host or zone would do. */
  readonly outages: readonly Outage[];
}

const POLL_MS = 200;

/** Diagnoses a cluster, and changes nothing. */
export async function checkCluster(
  session: Session,
  { strict = false, waitMs = 0 }: CheckOptions = {},
): Promise<CheckResult> {
  const deadline = performance.now() + waitMs;
  const fails = (found: Finding): boolean => strict || found.severity === 'error';
  for (;;) {
    let reason: string;
    try {
      const { topology, findings } = await examine(session);
      const failed = findings.find(fails);
      if (!failed || performance.now() >= deadline) {
        const [shards, outages] = [summarizeShards(topology), outagesOf(topology)];
        return { ok: !failed, findings, shards, outages };
      }
      reason = failed.message;
    } catch (error) {
      if (!isStartingUp(error) || performance.now() >= deadline) throw error;
      reason = error.message;
    }
    session.onWaiting?.(reason);
    await pause(Math.min(POLL_MS, Math.max(0, deadline - performance.now())), session.signal);
    throwIfStopped(session.signal);
  }
}

/** One look at a cluster. */
export async function examine({
  cluster,
}: Session): Promise<{ topology: Topology; evidence: Evidence; findings: Finding[] }> {
  const topology = await cluster.observe();
  const counted = await gatherEvidence(cluster, topology);
  const isSuspect = strandedKeys(counted).length > 0;
  const evidence = isSuspect ? withoutArrivals(counted, await cluster.observe()) : counted;
  return { topology, evidence, findings: diagnose(evidence) };
}

/** Keys are counted after the snapshot, so those of a move that began between look stranded. */
function withoutArrivals(evidence: Required<Evidence>, later: Topology): Evidence {
  const keyCounts = new Map(evidence.keyCounts);
  const hiddenKeys = new Map(evidence.hiddenKeys);
  for (const node of primariesOf(evidence.topology)) {
    const now = later.byId.get(node.id);
    if (!now?.report) continue;
    const [before, after] = [accountedSlots(node), accountedSlots(now)];
    if (before.equals(after)) continue;
    const gained = now.role === 'replica' ? SlotSet.all : after.minus(before);
    const counts = [...(keyCounts.get(node.id) ?? [])].filter(([slot]) => !gained.has(slot));
    keyCounts.set(node.id, new Map(counts));
    hiddenKeys.delete(node.id);
  }
  return { ...evidence, keyCounts, hiddenKeys };
}

// A wrong password or a standalone server does not get better with time.
function isStartingUp(error: unknown): error is RctError {
  return error instanceof RctError && ['node-unreachable', 'node-loading'].includes(error.code);
}
