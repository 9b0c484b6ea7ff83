import { refusal } from '../../errors/rct-error.js';
import { count } from '../../text/wording.js';
import { formatAddress } from '../../topology/address.js';
import { isPresent } from '../../topology/presence.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { isInSync, nameOf, nodeById, shardOf, type Topology } from '../../topology/topology.js';
import { requireOneCluster, unjoined } from '../declared/one-cluster.js';
import { planFailover } from '../failover.js';
import { unfinishedMoves } from '../open-moves.js';
import { nodesOfStep, planOf, type Plan, type PlanNode, type Step } from '../plan.js';
import { simulate } from '../simulate.js';
import { progressOf } from './progress.js';
import { DONE_ALREADY, type SavedPlan } from './saved-plan.js';

export function requireSameCluster({ nodes, entry }: SavedPlan, now: Topology): void {
  const serves = ({ role, slots }: Pick<PlanNode, 'role' | 'slots'>): boolean =>
    role === 'replica' || !slots.isEmpty;
  // A newcomer that is still idle does not show which cluster this is, unless there was none.
  const isWitness = (node: PlanNode): boolean => {
    const live = now.byId.get(node.id);
    return live !== undefined && (serves(node) || serves(live) || !nodes.some(serves));
  };
  if (nodes.some(isWitness)) return;
  throw refusal(
    'other-cluster',
    `This plan was made for another cluster: the nodes that now answer at ${formatAddress(entry)} and its other addresses have other IDs.`,
    'Check the file and the network that you are on, or make a plan for this cluster.',
  );
}

/** What is left of a saved plan. `copied` are its copy-functions steps that have nothing to copy. */
export function planRemainder(
  saved: SavedPlan,
  now: Topology,
  copied: ReadonlySet<Step> = new Set(),
): Plan {
  requireSameCluster(saved, now);
  const reached = progressOf(saved, now);
  const steps = saved.steps.flatMap((step, index): Step[] => {
    if (step.kind === 'remove' && !now.byId.has(step.node)) return [];
    if (index > reached) return [step];
    return copied.has(step) ? [] : leftOf(step, index === reached, now);
  });
  const joining = steps.flatMap((step) => (step.kind === 'join' ? step.nodes : []));
  if (joining.length > 0) requireOneCluster(now, new Set(joining));
  const concerns = saved.steps.flatMap(nodesOfStep).filter((id) => now.byId.has(id));
  const plan = planOf(saved.operation, now, { steps, concerns });
  if (plan.steps.length === 0) return { ...plan, notes: [DONE_ALREADY] };
  const done = saved.steps.length - plan.steps.length;
  const losses = lossesOf(plan.steps, now);
  return {
    ...plan,
    notes:
      done > 0
        ? [
            `${done} of its ${count(saved.steps.length, 'step')} ${done === 1 ? 'is' : 'are'} done already.`,
          ]
        : [],
    warnings: saved.warnings,
    dataLoss: losses.length > 0 || done > 0 ? losses : saved.dataLoss,
  };
}

/** Some steps leave no mark on roles or slots, so even those that are past are looked at again. */
function leftOf(step: Step, isCurrent: boolean, now: Topology): Step[] {
  switch (step.kind) {
    case 'join':
      return [{ ...step, nodes: unjoined(now, step.nodes) }];
    case 'copy-functions':
    case 'copy-users':
      return [step];
    case 'replicate': {
      const replicas = step.replicas.filter(({ node: id, primary }) => {
        const node = now.byId.get(id);
        return node?.primaryId === primary ? isPresent(node) && !isInSync(node) : isCurrent;
      });
      return [{ ...step, replicas }];
    }
    case 'move-slots': {
      const open = slotsOf(unfinishedMoves(now));
      const moves = (isCurrent ? step.moves : []).map((move) => {
        const arrived = now.byId.get(move.to)?.slots.minus(open) ?? SlotSet.none;
        return { ...move, slots: move.slots.minus(arrived) };
      });
      return [{ ...step, moves: moves.filter(({ slots }) => !slots.isEmpty) }];
    }
    default:
      return isCurrent ? [step] : [];
  }
}

/** Worked out from the steps and the live cluster, whatever the file claims. */
function lossesOf(steps: readonly Step[], now: Topology): string[] {
  let topology = now;
  return steps.flatMap((step) => {
    const before = topology;
    topology = simulate(before, [step]);
    if (step.kind === 'failover' && step.mode !== 'coordinated') {
      const node = nodeById(before, step.node);
      return planFailover(before, { named: node, to: node, mode: step.mode }).dataLoss;
    }
    if (step.kind === 'assign-slots' && now.nodes.some(({ report }) => report?.info.keys !== 0)) {
      const slots = slotsOf(step.assignments);
      return [`Slots ${slots.brief()} start empty, whatever keys they had.`];
    }
    return (step.kind === 'replicate' ? step.replicas : []).flatMap(({ node: id, primary }) => {
      const node = nodeById(before, id);
      const home = shardOf(before, node)?.primary;
      const isCopy = home && home.id !== primary && !isPresent(home) && !home.slots.isEmpty;
      return isCopy ? [`${nameOf(node)} drops its copy of ${nameOf(home)}, which is down.`] : [];
    });
  });
}
