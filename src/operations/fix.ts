import { isReport } from '../connection/report.js';
import { RctError, refusal } from '../errors/rct-error.js';
import { DEFAULT_MOVE_OPTIONS } from '../migration/options.js';
import type { Plan } from '../planning/plan.js';
import { mayBeGone } from '../planning/repair/absent.js';
import { planFix } from '../planning/repair/fix.js';
import { mayBeRedialling } from '../planning/repair/links.js';
import { simulate } from '../planning/simulate.js';
import { requireNoHiddenJob } from '../topology/migration-job.js';
import { SlotSet, slotsOf } from '../topology/slots.js';
import { nameOfId, primariesOf, type Topology } from '../topology/topology.js';
import { changeCluster, type Change, type ChangeResult, type ChangeSession } from './change.js';
import { checkCluster, type CheckResult } from './check.js';
import { gatherEvidence } from './evidence.js';
import type { Session } from './session.js';
import { preflightMoves } from './steps/move-preflight.js';

export interface FixRequest {
  /** Also plan the repairs that lose data. */
  readonly acceptDataLoss?: boolean;
}

export interface FixResult extends ChangeResult {
  /** No error remains. After a dry run: there is none now. */
  readonly ok: boolean;
  /** What `check` finds at the end. */
  readonly findings: CheckResult['findings'];
}

// Reasons for which a move cannot go forwards, though it can go back.
const DEAD_ENDS = ['no-room', 'key-too-large', 'incompatible-versions', 'target-unreachable'];

/** Repairs a cluster, and then checks it again. */
export async function fixCluster(session: ChangeSession, request: FixRequest): Promise<FixResult> {
  const result = await changeCluster(session, fix(request));
  if (result.status === 'done') session.emit({ type: 'task', title: 'Check again' });
  const { ok, findings } = await checkCluster(session);
  return { ok: ok && result.verification?.ok !== false, ...result, findings };
}

export function fix({ acceptDataLoss }: FixRequest = {}): Change {
  return {
    operation: 'fix',
    prepare: findMembers,
    isPassing: (topology) => mayBeGone(topology) || mayBeRedialling(topology),
    async plan(topology, session) {
      const evidence = await gatherEvidence(session.cluster, topology);
      const [uncounted] = evidence.uncounted;
      if (uncounted) {
        const [id, cause] = uncounted;
        throw refusal(
          'check-incomplete',
          `The keys of ${nameOfId(topology, id)} cannot be counted, so no repair is safe. ${cause}`,
          'Mend that cause, and run fix again.',
        );
      }
      const options = { acceptDataLoss, map: session.cluster.options.map };
      const forwards = planFix(evidence, options);
      // A job whose source has died never ends, and must not hold up the promotion of its replica.
      const onlyPromotes =
        forwards.steps[0] && forwards.steps.every(({ kind }) => kind === 'failover');
      if (!onlyPromotes) requireNoHiddenJob(primariesOf(topology));
      const blocked = await deadEndsOf(forwards, topology, session);
      if (blocked.length === 0) return forwards;
      const backwards = slotsOf(blocked);
      const plan = planFix(evidence, { ...options, backwards });
      return { ...plan, warnings: [...blocked.map(({ warning }) => warning), ...plan.warnings] };
    },
  };
}

/** Makes the snapshot reach the members that their peers have lost track of. */
async function findMembers({ cluster }: Session): Promise<void> {
  // A node that has answered at an address is looked for there, whatever its peers say.
  await Promise.all(cluster.seeds.map((address) => cluster.probe(address)));
  const { nodes } = await cluster.observe();
  for (const { id } of nodes.filter(({ absence }) => absence?.reason === 'left')) {
    // A node that has forgotten all its peers was not reset if it still has slots or keys.
    const { address } = cluster.routeTo(id);
    const sighting = await cluster.probe(address);
    if (!isReport(sighting) || sighting.view.lines.length > 1) continue;
    if (!sighting.view.myself.slots.isEmpty || sighting.info.keys > 0)
      await cluster.include(address);
  }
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
      const warning = `The move of slots ${move.slots.brief()} cannot be finished, and is called off. ${error.message}`;
      blocked.push({ slots: move.slots, warning });
    }
  }
  return blocked;
}
