import { pause, throwIfStopped } from '../connection/wait.js';
import { diagnose } from '../diagnosis/diagnose.js';
import { accountedSlots, type Evidence, type KeyEvidence } from '../diagnosis/evidence.js';
import type { Finding, FindingCode } from '../diagnosis/finding.js';
import { outagesOf, type Outage } from '../diagnosis/outages.js';
import { strandedKeys } from '../diagnosis/rules/stranded-keys.js';
import { RctError } from '../errors/rct-error.js';
import type { Abilities } from '../topology/abilities.js';
import { uncheckedFitness } from '../topology/fitness/index.js';
import { uncheckedOf, type Unchecked } from '../topology/node-setup.js';
import { SlotSet } from '../topology/slots.js';
import { summarizeShards, type ShardSummary } from '../topology/summary.js';
import {
  primariesOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import type { Cluster } from './cluster.js';
import { gatherEvidence } from './evidence.js';
import { readSetups } from './read-setups.js';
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
  /** What could not be compared. It is no finding, so that it fails no strict check. */
  readonly unchecked: readonly Unchecked[];
}

const POLL_MS = 200;
const PLACEMENT: readonly FindingCode[] = ['shared-failure-domain', 'quorum-at-risk'];

/** Diagnoses a cluster, and changes nothing. */
export async function checkCluster(
  session: Session,
  { strict = false, waitMs = 0 }: CheckOptions = {},
): Promise<CheckResult> {
  const deadline = performance.now() + waitMs;
  for (;;) {
    let reason: string;
    try {
      const { evidence, findings } = await examine(session);
      const failed = firstFailure(findings, strict);
      if (!failed || performance.now() >= deadline) return checkResult(evidence, findings, strict);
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

/** The verdict on one look at a cluster. */
export function checkResult(
  { topology, setups }: Evidence,
  findings: readonly Finding[],
  strict: boolean,
): CheckResult {
  const [shards, outages] = [summarizeShards(topology), outagesOf(topology)];
  const unchecked = [
    ...uncheckedFitness(reachableNodes(topology)),
    ...uncheckedOf(setups?.unread ?? []),
  ];
  return { ok: !firstFailure(findings, strict), findings, shards, outages, unchecked };
}

function firstFailure(findings: readonly Finding[], strict: boolean): Finding | undefined {
  return findings.find(({ severity }) => strict || severity === 'error');
}

/** One look at a cluster. */
export async function examine({
  cluster,
}: Session): Promise<{ topology: Topology; evidence: Evidence; findings: Finding[] }> {
  const topology = await observeFitness(cluster);
  cluster.reuseSocketsOf(topology);
  const [counted, setups] = await Promise.all([
    gatherEvidence(cluster, topology),
    readSetups(cluster, reachableNodes(topology)),
  ]);
  const isSuspect = strandedKeys(counted).length > 0;
  const keys = isSuspect ? withoutArrivals(counted, await cluster.observe()) : counted;
  const evidence = { ...keys, setups };
  const findings = diagnose(evidence);
  if (!findings.some(({ code }) => PLACEMENT.includes(code)))
    return { topology, evidence, findings };
  return {
    topology,
    evidence,
    findings: diagnose({ ...evidence, afterSpread: await trySpread(topology) }),
  };
}

/** The commands of a primary matter only to a replica that lacks some, which is rare. */
async function observeFitness(cluster: Cluster): Promise<Topology> {
  cluster.inquire('ask-less');
  const topology = await cluster.observe();
  const abilitiesOf = (nodes: readonly ClusterNode[]): Abilities[] =>
    nodes.flatMap(({ report }) => report?.abilities ?? []);
  const mayLack = abilitiesOf(topology.nodes.filter(({ role }) => role === 'replica')).some(
    ({ missingCommands }) => missingCommands?.length !== 0,
  );
  if (!mayLack || !abilitiesOf(topology.nodes).some((one) => one.commandsSkipped)) return topology;
  cluster.inquire('ask');
  return cluster.observe();
}

/** Loads the planner only for a cluster whose nodes are badly placed. */
async function trySpread(topology: Topology): Promise<Topology> {
  const [{ planSpread }, { simulate }] = await Promise.all([
    import('../planning/spread/spread.js'),
    import('../planning/simulate.js'),
  ]);
  return simulate(topology, planSpread(topology).steps);
}

/** Keys are counted after the snapshot, so those of a move that began between look stranded. */
function withoutArrivals(evidence: KeyEvidence, later: Topology): Evidence {
  const keyCounts = new Map(evidence.keyCounts);
  const strandedInUnknownSlots = new Map(evidence.strandedInUnknownSlots);
  for (const node of primariesOf(evidence.topology)) {
    const now = later.byId.get(node.id);
    if (!now?.report) continue;
    const [before, after] = [accountedSlots(node), accountedSlots(now)];
    if (before.equals(after)) continue;
    const gained = now.role === 'replica' ? SlotSet.all : after.minus(before);
    const counts = [...(keyCounts.get(node.id) ?? [])].filter(([slot]) => !gained.has(slot));
    keyCounts.set(node.id, new Map(counts));
    strandedInUnknownSlots.delete(node.id);
  }
  return { ...evidence, keyCounts, strandedInUnknownSlots };
}

// A wrong password or a standalone server does not get better with time.
function isStartingUp(error: unknown): error is RctError {
  return error instanceof RctError && ['node-unreachable', 'node-loading'].includes(error.code);
}
