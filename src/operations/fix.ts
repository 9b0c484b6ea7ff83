import { isReport } from '../cluster/report.js';
import { lookUntil } from '../connection/wait.js';
import { RctError, refusal } from '../errors/rct-error.js';
import { DEFAULT_MOVE_OPTIONS } from '../migration/options.js';
import type { Plan } from '../planning/plan.js';
import { mayBeGone } from '../planning/repair/absent.js';
import { planFix } from '../planning/repair/fix.js';
import { mayBeRedialling } from '../planning/repair/links.js';
import type { OutsiderVerdict } from '../planning/repair/outsiders.js';
import { unbegunMoves } from '../planning/repair/unbegun-moves.js';
import { simulate } from '../planning/simulate.js';
import { UNFIT_CODES } from '../topology/fitness/index.js';
import { requireNoHiddenJob } from '../topology/active-jobs.js';
import { REJOIN_DELAY_MS } from '../topology/server-traits.js';
import { SlotSet, slotsOf } from '../topology/slots.js';
import { nameOfId, primariesOf, type Topology } from '../topology/topology.js';
import { changeCluster, type Change, type ChangeResult, type ChangeSession } from './change.js';
import { checkCluster, type CheckResult } from '../cluster/check.js';
import { gatherEvidence } from '../cluster/evidence.js';
import type { Session } from '../cluster/session.js';
import { findOutsiders } from './find-outsiders.js';
import { preflightMoves } from './steps/move-preflight.js';

export interface FixRequest {
  /** Also plan the repairs that lose data. */
  readonly acceptDataLoss?: boolean;
  /** Undo the moves that are half done, where they would otherwise be finished. */
  readonly callOff?: boolean;
  /** Undo only those that got no further than a mark on the source. */
  readonly callOffUnbegun?: boolean;
}

export interface FixResult extends ChangeResult {
  /** No error remains. After a dry run: there is none now. */
  readonly ok: boolean;
  /** What `check` finds at the end. */
  readonly findings: CheckResult['findings'];
}

// Reasons for which a move cannot go forwards, though it can go back.
const DEAD_ENDS = [...UNFIT_CODES, 'key-too-large', 'target-unreachable'];

/** Repairs a cluster, and then checks it again. */
export async function fixCluster(session: ChangeSession, request: FixRequest): Promise<FixResult> {
  const result = await changeCluster(session, fix(request));
  if (result.status === 'done') session.emit({ type: 'task', title: 'Check again' });
  const { ok, findings } = await lookUntil(
    () => checkCluster(session),
    (checked) => result.status === 'planned' || !mayBeRejoining(checked),
    REJOIN_DELAY_MS,
    session.signal,
  );
  return { ok: ok && result.verification?.ok !== false, ...result, findings };
}

/** A primary that has just started, or has just found its peers, is down for a few seconds. */
function mayBeRejoining({ ok, findings }: CheckResult): boolean {
  return (
    !ok && findings.every(({ code, severity }) => severity !== 'error' || code === 'cluster-down')
  );
}

/** Changes that share `found` plan on what any one of them has prepared. */
export function fix(
  { acceptDataLoss, callOff, callOffUnbegun }: FixRequest = {},
  found: { outsiders?: OutsiderVerdict } = {},
): Change {
  return {
    operation: 'fix',
    async prepare(session) {
      found.outsiders = await findOutsiders(session, await findMembers(session));
    },
    isPassing: (topology) => mayBeGone(topology) || mayBeRedialling(topology),
    async plan(topology, session) {
      const evidence = await gatherEvidence(session.cluster, topology);
      const [uncounted] = evidence.uncounted;
      if (uncounted) {
        const [id, cause] = uncounted;
        throw refusal(
          'check-incomplete',
          `The keys of ${nameOfId(topology, id)} cannot be counted, so no repair is safe. ${cause}`,
          'Correct that problem, and run fix again.',
        );
      }
      const unbegun = callOffUnbegun ? unbegunMoves(evidence) : SlotSet.none;
      const backwards = callOff ? SlotSet.all : unbegun;
      const options = { acceptDataLoss, backwards, outsiders: found.outsiders };
      const forwards = planFix(evidence, options);
      // A job whose source has died never ends, and must not hold up the promotion of its replica.
      const onlyPromotes =
        forwards.steps[0] && forwards.steps.every(({ kind }) => kind === 'failover');
      if (!onlyPromotes) requireNoHiddenJob(primariesOf(topology));
      const blocked = await deadEndsOf(forwards, topology, session);
      if (blocked.length === 0) return forwards;
      const plan = planFix(evidence, { ...options, backwards: backwards.plus(slotsOf(blocked)) });
      return { ...plan, warnings: [...blocked.map(({ warning }) => warning), ...plan.warnings] };
    },
  };
}

/** Makes the snapshot reach the members that their peers have lost track of. */
async function findMembers({ cluster }: Session): Promise<Topology> {
  const topology = await cluster.observe();
  for (const { id } of topology.nodes.filter(({ absence }) => absence?.reason === 'left')) {
    // A node that has forgotten all its peers was not reset if it still has slots or keys.
    const { address } = cluster.routeTo(id);
    const reported = await cluster.probe(address);
    if (!isReport(reported) || reported.view.lines.length > 1) continue;
    if (!reported.view.myself.slots.isEmpty || reported.info.keys > 0)
      await cluster.include(address);
  }
  return topology;
}

async function deadEndsOf(
  plan: Plan,
  observed: Topology,
  session: Session,
): Promise<{ slots: SlotSet; warning: string }[]> {
  const at = plan.steps.findIndex(({ kind }) => kind === 'move-slots');
  const step = plan.steps[at];
  if (step?.kind !== 'move-slots') return [];
  const topology = simulate(observed, plan.steps.slice(0, at));
  const ignore = (): void => undefined;
  const context = {
    ...session,
    moving: DEFAULT_MOVE_OPTIONS,
    observed,
    emit: ignore,
    note: ignore,
    warn: ignore,
  };
  const blocked = [];
  for (const move of step.moves) {
    const others = { ...step, moves: step.moves.filter((other) => other !== move) };
    try {
      await preflightMoves([move], { ...context, topology: simulate(topology, [others]) });
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
      if (!DEAD_ENDS.includes(error.code)) continue;
      const warning = `The move of slots ${move.slots.brief()} cannot be finished, so rct undoes it. ${error.message}`;
      blocked.push({ slots: move.slots, warning });
    }
  }
  return blocked;
}
