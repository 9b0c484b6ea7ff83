import { ledBy, type Remark } from '../errors/remedy.js';
import { movesOf, type Plan } from '../planning/plan.js';
import {
  explainAll,
  uncheckedFitness,
  unfitToFollow,
  unfitToWrite,
} from '../topology/fitness/index.js';
import {
  isReachable,
  nameOf,
  reachableNodes,
  replicasOf,
  type Topology,
} from '../topology/topology.js';

/** What only the end of a plan shows about fitness. Each step has refused what it must by then. */
export function fitnessWarnings(plan: Plan, after: Topology): Remark[] {
  return [...unwritableShards(plan, after), ...unfitFollowers(plan, after)];
}

/** What the fitness rule could not see on the shards that a plan changes. */
export function uncheckedNotes({ steps, concerns }: Plan, after: Topology): string[] {
  const concerned = reachableNodes(after).filter(
    ({ id, primaryId }) => concerns.includes(id) || concerns.includes(primaryId ?? ''),
  );
  return steps.length === 0 ? [] : uncheckedFitness(concerned).map(({ message }) => message);
}

// Slots without an owner hold no keys to lose, and replicas may be added by a later command.
function unwritableShards({ steps }: Plan, after: Topology): Remark[] {
  const assigned = steps.flatMap((step) => (step.kind === 'assign-slots' ? step.assignments : []));
  const causes = reachableNodes(after)
    .filter(({ id, role }) => role === 'primary' && assigned.some(({ node }) => node === id))
    .flatMap((node) => unfitToWrite(after, node));
  if (causes.length === 0) return [];
  const { problem, remedy } = explainAll(causes);
  const [first = '', ...others] = remedy;
  return [ledBy(`Some slots will take no writes. ${problem}`, first), ...others];
}

// The servers make these replicas by themselves. To refuse would be to forbid draining a sick node.
function unfitFollowers(plan: Plan, after: Topology): string[] {
  return movesOf(plan).flatMap(({ from, to }) => {
    const [source, target] = [after.byId.get(from), after.byId.get(to)];
    if (source?.role !== 'primary' || !source.slots.isEmpty) return [];
    if (!target || !isReachable(target)) return [];
    const causes = [source, ...replicasOf(after, source)]
      .filter(isReachable)
      .filter(({ report }) => report.settings.get('cluster-allow-replica-migration') !== 'no')
      .flatMap((node) => unfitToFollow(node, target));
    if (causes.length === 0) return [];
    return `Without slots, ${nameOf(source)} and its replicas may become replicas of ${nameOf(target)}, and are not fit for that. ${explainAll(causes).problem} Correct that, or remove them with del-node.`;
  });
}
