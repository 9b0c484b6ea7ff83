import { throwIfStopped } from '../connection/wait.js';
import { RctError, throwAsRefusal } from '../errors/rct-error.js';
import { distinct, type Remark } from '../errors/remedy.js';
import type { MoveOptions } from '../migration/options.js';
import { describeStep, namerOf } from '../planning/describe.js';
import { nodesOfStep, renameNodes, type Plan, type Step } from '../planning/plan.js';
import { planReunion } from '../planning/reunion.js';
import { simulate } from '../planning/simulate.js';
import type { Topology } from '../topology/topology.js';
import { reviewArrivals } from './newcomer-setup.js';
import { fitnessWarnings, uncheckedNotes } from './plan-fitness.js';
import type { Session } from '../cluster/session.js';
import { settle } from './settle.js';
import { assignSlots } from './steps/assign-slots.js';
import { copyFunctions } from './steps/copy-functions.js';
import { copyUsers } from './steps/copy-users.js';
import { failover } from './steps/failover.js';
import { join } from './steps/join.js';
import { moveSlots } from './steps/move-slots.js';
import { remove } from './steps/remove.js';
import { repair } from './steps/repair.js';
import { replicate } from './steps/replicate.js';
import { reset } from './steps/reset.js';
import type { StepContext, StepRunner } from './steps/step.js';

const RUNNERS: { [S in Step as S['kind']]: StepRunner<S> } = {
  join,
  'assign-slots': assignSlots,
  replicate,
  'copy-functions': copyFunctions,
  'copy-users': copyUsers,
  'move-slots': moveSlots,
  failover,
  remove,
  reset,
  repair,
};

function runnerOf(step: Step): StepRunner<Step> {
  return RUNNERS[step.kind];
}

function removedBy({ steps }: Plan): string[] {
  return steps.flatMap((step) => (step.kind === 'remove' ? [step.node] : []));
}

/** Checks every step before any is run, and gives the plan with what the checks have learnt. */
export async function preflightPlan(
  plan: Plan,
  observed: Topology,
  session: Session & { readonly moving: MoveOptions },
): Promise<Plan> {
  const [notes, warnings] = [[...plan.notes], [...plan.warnings]];
  const note = (message: Remark): void => void notes.push(message);
  const warn = (message: Remark): void => void warnings.push(message);
  const steps: Step[] = [];
  let topology = observed;
  for (const step of plan.steps) {
    throwIfStopped(session.signal);
    const after = simulate(topology, [step]);
    const context = { ...session, observed, topology, leaving: removedBy(plan), note, warn };
    steps.push(await runnerOf(step).preflight(step, context).catch(throwAsRefusal));
    topology = after;
  }
  const review = await reviewArrivals(plan, session.cluster, observed, topology);
  review.notes.forEach(note);
  review.warnings.forEach(warn);
  fitnessWarnings(plan, topology).forEach(warn);
  uncheckedNotes(plan, topology).forEach(note);
  return { ...plan, steps, notes: distinct(notes), warnings: distinct(warnings) };
}

/** Runs the steps in order, letting the cluster settle after each. Gives the settled cluster. */
export async function executePlan(
  plan: Plan,
  context: Omit<StepContext, 'newIds'>,
): Promise<Topology> {
  const { topology: before, lock, emit } = context;
  const name = namerOf(plan);
  const concerns: string[] = [];
  const newIds = new Map<string, string>();
  const leaving = removedBy(plan);
  let topology = before;
  for (const [index, step] of plan.steps.entries()) {
    throwIfStopped(context.signal);
    emit({ type: 'task', title: describeStep(step, name).title });
    lock.cover(topology);
    await lock.confirm();
    await runnerOf(step).execute(renameNodes(step, newIds), {
      ...context,
      topology,
      newIds,
      leaving,
    });
    concerns.push(...renameNodes(nodesOfStep(step), newIds));
    const next = plan.steps[index + 1];
    if (!next) break;
    topology = needsSettling(step, next)
      ? await settle(context, { before, concerns })
      : await context.cluster.observe();
  }
  if (plan.steps.length > 0) emit({ type: 'task', title: 'Wait until every node agrees' });
  topology = await settle(context, { before, concerns: renameNodes(plan.concerns, newIds) });
  return reunite(plan, before, { ...context, topology, newIds });
}

/** The plan's work is done, so a node that may not return to its shard is only warned of. */
async function reunite(plan: Plan, before: Topology, context: StepContext): Promise<Topology> {
  const { topology, lock, emit } = context;
  const step = planReunion(plan, before, topology);
  if (step.replicas.length === 0) return topology;
  const warn = (message: Remark): void => emit({ type: 'warning', message });
  const { title, details } = describeStep(step, namerOf(plan));
  try {
    await replicate.preflight(step, { ...context, observed: topology, note: warn, warn });
  } catch (error) {
    if (!(error instanceof RctError)) throw error;
    warn(
      `A failover during the move has cost a shard a replica, until ${details.join(' and ')} again. ${error.message}`,
    );
    return topology;
  }
  emit({ type: 'task', title });
  await lock.confirm();
  await replicate.execute(step, context);
  return settle(context, { before, concerns: nodesOfStep(step) });
}

// A new cluster is not ok until it has slots, and one repair may not be enough for agreement.
function needsSettling(step: Step, next: Step): boolean {
  if (step.kind === 'repair') return next.kind !== 'repair';
  return (
    !['join', 'assign-slots', 'copy-functions', 'copy-users', 'reset'].includes(step.kind) ||
    next.kind === 'move-slots'
  );
}
