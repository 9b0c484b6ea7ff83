import { throwIfStopped } from '../connection/wait.js';
import { throwAsRefusal } from '../errors/rct-error.js';
import type { MoveOptions } from '../migration/options.js';
import { describeStep, namerOf } from '../planning/describe.js';
import { nodesOfStep, renameNodes, type Plan, type Step } from '../planning/plan.js';
import { simulate } from '../planning/simulate.js';
import type { Topology } from '../topology/topology.js';
import type { Session } from './session.js';
import { settle } from './settle.js';
import { assignSlots } from './steps/assign-slots.js';
import { copyFunctions } from './steps/copy-functions.js';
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
  'move-slots': moveSlots,
  failover,
  remove,
  reset,
  repair,
};

function runnerOf(step: Step): StepRunner<Step> {
  return RUNNERS[step.kind];
}

/** Checks every step before any is run, and gives the plan with what the checks have learnt. */
export async function preflightPlan(
  plan: Plan,
  observed: Topology,
  session: Session & { readonly moving: MoveOptions },
): Promise<Plan> {
  const [notes, warnings] = [new Set(plan.notes), new Set(plan.warnings)];
  const note = (message: string): void => void notes.add(message);
  const warn = (message: string): void => void warnings.add(message);
  const steps: Step[] = [];
  let topology = observed;
  for (const step of plan.steps) {
    throwIfStopped(session.signal);
    const after = simulate(topology, [step]);
    const context = { ...session, observed, topology, note, warn };
    steps.push(await runnerOf(step).preflight(step, context).catch(throwAsRefusal));
    topology = after;
  }
  return { ...plan, steps, notes: [...notes], warnings: [...warnings] };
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
  let topology = before;
  for (const [index, step] of plan.steps.entries()) {
    throwIfStopped(context.signal);
    emit({ type: 'task', title: describeStep(step, name).title });
    lock.cover(topology);
    await lock.confirm();
    await runnerOf(step).execute(renameNodes(step, newIds), { ...context, topology, newIds });
    concerns.push(...renameNodes(nodesOfStep(step), newIds));
    const next = plan.steps[index + 1];
    if (!next) break;
    topology = needsSettling(step, next)
      ? await settle(context, { before, concerns })
      : await context.cluster.observe();
  }
  if (plan.steps.length > 0) emit({ type: 'task', title: 'Wait until every node agrees' });
  return settle(context, { before, concerns: renameNodes(plan.concerns, newIds) });
}

// A new cluster is not ok until it has slots, and one repair may not be enough for agreement.
function needsSettling(step: Step, next: Step): boolean {
  if (step.kind === 'repair') return next.kind !== 'repair';
  return (
    !['join', 'assign-slots', 'copy-functions', 'reset'].includes(step.kind) ||
    next.kind === 'move-slots'
  );
}
