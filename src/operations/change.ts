import { amended, kindOnceBegun, RctError, refusal, throwAsRefusal } from '../errors/rct-error.js';
import { remedyList, replay, type Remedies, type Remedy } from '../errors/remedy.js';
import type { MoveOptions } from '../migration/options.js';
import type { Plan } from '../planning/plan.js';
import type { Address } from '../topology/address.js';
import { summarizeShards, type ShardSummary } from '../topology/summary.js';
import type { Topology } from '../topology/topology.js';
import { observeAtRest } from './at-rest.js';
import type { Gate } from './gate.js';
import { withLock, type LockedSession } from './with-lock.js';
import { executePlan, preflightPlan } from './run-plan.js';
import type { Session } from '../cluster/session.js';
import type { Outcome } from './steps/step.js';
import type { Verification, VerifyMode, Watch } from '../verify/watch.js';

/** One changing command, as far as it differs from the others. */
export interface Change {
  readonly operation: string;
  /** Servers that may not be members yet. They are observed and locked with the cluster. */
  readonly newcomers?: readonly Address[];
  /** Runs before the lock is taken, to include servers that may or may not answer. */
  prepare?(session: Session): Promise<void>;
  /** Asks for another snapshot to plan on, for a short while, where this one may mislead. */
  readonly isPassing?: (topology: Topology) => boolean;
  plan(topology: Topology, session: Session): Plan | Promise<Plan>;
  /** The next step after a run that stopped early, where "run it again" would be wrong. */
  resume?(plan: Plan, now: Topology): Remedies;
}

export interface ChangeSession extends Session {
  readonly gate: Gate;
  readonly moving: MoveOptions;
  readonly verifying?: VerifyMode;
}

export interface ChangeResult extends Readonly<Outcome> {
  /** `planned` is a dry run; `unchanged` means that there was nothing to do. */
  readonly status: 'planned' | 'unchanged' | 'done';
  readonly plan: Plan;
  readonly durationMs: number;
  /** The cluster at the end. */
  readonly shards: readonly ShardSummary[];
  /** Present if it was asked for and there was something to do. */
  readonly verification?: Verification;
}
const STALE_AFTER_MS = 1000;

/** The road that every change takes: lock, observe, plan, preflight, gate, execute, settle. */
export async function changeCluster(given: ChangeSession, change: Change): Promise<ChangeResult> {
  const { cluster, gate } = given;
  const includeNewcomers = async (): Promise<void> => {
    await Promise.all((change.newcomers ?? []).map((address) => cluster.include(address)));
    await change.prepare?.(given);
  };
  const findNodes = (): Promise<Topology> => includeNewcomers().then(() => cluster.observe());
  cluster.inquire('probe');
  if (!gate.mayOpen) await includeNewcomers();
  return withLock(given, { operation: change.operation, gate, findNodes }, (session) =>
    planAndRun(session, change),
  );
}

async function planAndRun(
  session: ChangeSession & LockedSession,
  change: Change,
): Promise<ChangeResult> {
  const { gate } = session;
  const outcome: Outcome = { movedSlots: 0, movedKeys: 0, failovers: [], rescueFiles: [] };
  let watch: Watch | undefined;
  try {
    let topology = await observeAtRest(session, change.isPassing);
    const planned = await (async () => change.plan(topology, session))().catch(throwAsRefusal);
    const plan = await preflightPlan(planned, topology, session);
    watch = await watchFor(plan, topology, session);

    const asked = performance.now();
    const approved = await gate.pass(plan, topology);
    if (approved && performance.now() - asked > STALE_AFTER_MS) {
      topology = await checkAgain(planned, topology, session);
    }
    if (approved) await watch?.start(topology).catch(throwAsRefusal);
    const started = performance.now();
    if (approved) {
      topology = await executePlan(plan, {
        ...session,
        topology,
        outcome,
        ledger: watch?.ledger,
      }).catch(async (error: unknown) => {
        throw await afterStarting(error, { change, plan, outcome, session });
      });
    }
    const status = plan.steps.length === 0 ? 'unchanged' : approved ? 'done' : 'planned';
    const durationMs = Math.round(performance.now() - started);
    const verified = approved && watch && { verification: await watch.finish(topology) };
    if (verified && session.verifying === 'canary') {
      // The last snapshot counts the canaries among the keys.
      await watch?.close();
      topology = await session.cluster.observe().catch(() => topology);
    }
    return { status, plan, durationMs, ...outcome, shards: summarizeShards(topology), ...verified };
  } finally {
    await watch?.close();
  }
}

/** Loads the routing client only for a run that verifies. */
async function watchFor(
  plan: Plan,
  topology: Topology,
  session: ChangeSession,
): Promise<Watch | undefined> {
  if (!session.verifying || plan.steps.length === 0) return undefined;
  const { Watch } = await import('../verify/watch.js');
  const watch = new Watch(session, session.verifying, plan);
  await watch.preflight(topology);
  return watch;
}

/** The lock keeps rct out while a person thinks, but not a failover or another tool. */
async function checkAgain(plan: Plan, before: Topology, session: ChangeSession): Promise<Topology> {
  const now = await session.cluster.observe();
  const isSame = before.nodes.every(({ id, role, primaryId, slots }) => {
    const node = now.byId.get(id);
    return node?.role === role && node.primaryId === primaryId && node.slots.equals(slots);
  });
  if (!isSame) {
    throw refusal(
      'stale-plan',
      'Roles or slots changed while rct was waiting for you to confirm the plan.',
      'Run the command again for a new plan.',
    );
  }
  await preflightPlan(plan, now, { ...session, emit: () => undefined });
  return now;
}

/** Adds how far the run got, and how to go on. */
async function afterStarting(
  error: unknown,
  run: { change: Change; plan: Plan; outcome: Outcome; session: Session },
): Promise<unknown> {
  if (!(error instanceof RctError)) return error;
  const { change, plan, outcome, session } = run;
  const now = change.resume && (await session.cluster.observe().catch(() => undefined));
  const resume = remedyList((now && change.resume?.(plan, now)) ?? []);
  const isReplaced = error.kind === 'interrupted' && resume.length > 0;
  const remedy = [
    ...(isReplaced ? [] : error.remedies),
    ...resume,
    ...outcome.rescueFiles.map(replayOtherCopies),
  ];
  const details = { ...error.details, plan, ...outcome };
  return amended(error, { kind: kindOnceBegun(error), remedy, details });
}

export function replayOtherCopies(rescueFile: string): Remedy {
  return replay(rescueFile, `Some keys existed twice, and the other copies are in ${rescueFile}.`);
}
