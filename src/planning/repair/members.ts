import { count } from '../../text/wording.js';
import { slotsOpenWith } from '../../topology/ownership.js';
import { isGhost } from '../../topology/presence.js';
import {
  nameOf,
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { choosePrimaries } from '../placement/choose-primaries.js';
import { hearsayOf } from './links.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

/** Gives a primary to each replica that follows a replica, a ghost, or a node that nobody knows. */
export function rehomeReplicas(plan: RepairPlanBuilder, gone: ReadonlySet<string>): void {
  const { topology } = plan;
  const chained: { node: string; primary: string }[] = [];
  const orphans: ReachableNode[] = [];
  for (const node of reachableNodes(topology).filter(({ role }) => role === 'replica')) {
    const root = rootOf(topology, node);
    if (root?.report && root.id !== node.primaryId)
      chained.push({ node: node.id, primary: root.id });
    if (!root || (gone.has(root.id) && isSpent(topology, root))) orphans.push(node);
  }
  const hasHome = plan.livePrimaries.some(({ slots }) => !slots.isEmpty);
  const movable = (hasHome ? orphans : []).filter((node) => {
    const { keys } = node.report.info;
    const loss = `${nameOf(node)} has no primary left, and drops its ${count(keys, 'key')} to follow another.`;
    return keys === 0 || plan.risk(loss);
  });
  const placed = choosePrimaries(topology, movable, { prefer: 'fewest-replicas' });
  plan.add({ kind: 'replicate', replicas: [...chained, ...placed] });
}

/** Forgets ghosts, dead nodes that most members have forgotten, and the shards that were given up. */
export function forgetGhosts(
  plan: RepairPlanBuilder,
  gone: ReadonlySet<string>,
  givenUp: readonly ClusterNode[],
): void {
  const { topology } = plan;
  const hearsay = hearsayOf(topology);
  const members = reachableNodes(topology);
  for (const node of topology.nodes) {
    if (!gone.has(node.id) || !isSpent(topology, node)) continue;
    if (members.some(({ primaryId }) => primaryId === node.id)) continue;
    const isHalfForgotten = 2 * (hearsay.get(node.id)?.size ?? 0) <= members.length;
    // While its primary is away, a replica that has only moved may hold the last copy.
    const isNeeded =
      topology.byId.get(node.primaryId ?? '')?.slots.isEmpty === false &&
      topology.byId.get(node.primaryId ?? '')?.absence !== undefined;
    if (isNeeded) continue;
    if (isGhost(node) || isHalfForgotten || givenUp.some(({ id }) => id === node.id)) {
      plan.add({ kind: 'remove', node: node.id, shutdown: false });
    }
  }
}

/** The primary at the end of a chain of replicas. A ring has none. */
function rootOf(topology: Topology, replica: ClusterNode): ClusterNode | undefined {
  const seen = new Set<ClusterNode>();
  let node: ClusterNode | undefined = replica;
  while (node?.role === 'replica' && !seen.has(node)) {
    seen.add(node);
    node = topology.byId.get(node.primaryId ?? '');
  }
  return node?.role === 'primary' ? node : undefined;
}

function isSpent(topology: Topology, node: ClusterNode): boolean {
  return node.slots.isEmpty && slotsOpenWith(topology, node.id).isEmpty;
}
