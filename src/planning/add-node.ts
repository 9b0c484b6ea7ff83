import { addAgain } from '../diagnosis/phrases.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { run, type Remark } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import { sameAddress } from '../topology/address.js';
import { needsReplicasToWrite } from '../topology/server-traits.js';
import {
  entryAddress,
  nameOf,
  nameOfId,
  reachableNodes,
  shardOf,
  shortId,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { newcomerDifferences } from './differences.js';
import { finishOpenMoves } from './open-moves.js';
import { choosePrimaries } from './placement/choose-primaries.js';
import { placementWarnings } from './placement/warnings.js';
import { planOf, type Plan, type ReplicateStep, type Step } from './plan.js';
import { balanceMoves, participants } from './rebalance.js';
import { simulate } from './simulate.js';
import { notEmpty, occupancyOf } from './empty-node.js';

export interface Arrival {
  readonly node: ReachableNode;
  /** An empty primary, a primary with its share of the slots, or a replica. */
  readonly as: 'primary' | 'rebalance' | 'replica';
  /** The primary for a replica. The default is the shard most in need. */
  readonly primary?: ClusterNode;
  /** The primaries that have function libraries which the node lacks. */
  readonly functionSources: readonly string[];
}

/** The node must be empty, or a member already: an earlier run may have got that far. */
export function requireAddable(topology: Topology, node: ReachableNode): void {
  const members = membersAround(topology, node);
  if (members.size === 0) {
    throw usageError(
      'bad-usage',
      `${nameOf(node)} cannot be added to itself.`,
      'Name the new node first, and then a node of the cluster.',
    );
  }
  const isMember = node.report.view.lines.some(({ id }) => members.has(id));
  const has = isMember ? [] : occupancyOf(node, members);
  if (has.length > 0) {
    const error = notEmpty([{ node, has }]);
    const isSwapped = members.size === 1 && !topology.byId.get(topology.entryId)?.slots.size;
    const remedy = 'The new node comes first. Swap the two addresses.';
    throw isSwapped ? refusal(error.code, error.message, remedy) : error;
  }
  const isMissed = (peer: ReachableNode): boolean =>
    peer.report.view.lines.some(({ id, slots }) => id === node.id && !slots.isEmpty);
  if (!isMember && reachableNodes(topology).some(isMissed)) {
    throw refusal(
      'node-was-reset',
      `${nameOf(node)} has been reset, but the cluster still lists it as the owner of slots.`,
      run('Repair the cluster first', 'fix', entryAddress(topology)),
    );
  }
}

export function planAddNode(topology: Topology, arrival: Arrival): Plan {
  const { node, as, functionSources } = arrival;
  if (as !== 'replica' && node.role === 'replica') {
    throw alreadyMember(topology, node, `a replica of ${nameOfId(topology, node.primaryId ?? '')}`);
  }
  const isTooEarly = as === 'primary' && functionSources.length > 0 && needsReplicasToWrite(node);
  const steps: Step[] = [
    // Before the join, so that no other tool can give slots to a primary that lacks them.
    ...(isTooEarly ? [] : functionSources).map((from): Step => ({
      kind: 'copy-functions',
      from,
      nodes: [node.id],
    })),
    { kind: 'join', nodes: hasJoined(topology, node) ? [] : [node.id] },
    { kind: 'replicate', replicas: as === 'replica' ? attachment(topology, arrival) : [] },
    ...(as === 'rebalance' ? shareSteps(topology, node) : []),
  ];
  const plan = planOf('add-node', topology, { steps, concerns: [node.id] });
  if (plan.steps.length === 0) return plan;
  const after = simulate(topology, steps);

  const predecessors = topology.nodes.filter(
    ({ absence, address }) => absence && sameAddress(address, node.address),
  );
  return {
    ...plan,
    notes:
      as === 'primary' && node.slots.isEmpty
        ? [run('It gets no slots. To give it a share later', 'rebalance', entryAddress(topology))]
        : [],
    warnings: [
      ...(isTooEarly ? [functionsLater(topology, node)] : []),
      ...newcomerDifferences(after, node.id),
      ...placementWarnings(topology, after),
      ...predecessors.map(({ id }) =>
        run(
          'The cluster still lists an earlier node at this address. To remove that entry',
          'del-node',
          entryAddress(topology),
          shortId(id),
        ),
      ),
    ],
  };
}

function functionsLater(topology: Topology, node: ClusterNode): Remark {
  return addAgain(
    `With min-replicas-to-write, ${nameOf(node)} cannot take the cluster's functions until it has a replica. Add a replica. Then run this command to copy the functions and move the slots`,
    topology,
    node,
    '--rebalance',
  );
}

function attachment(topology: Topology, { node, primary }: Arrival): ReplicateStep['replicas'] {
  if (primary?.id === node.id) {
    throw usageError(
      'bad-usage',
      `${nameOf(node)} cannot replicate itself.`,
      'Name a primary of the cluster.',
    );
  }
  // A failover since an earlier run may have swapped the roles within the shard.
  if (primary ? shardOf(topology, primary) === shardOf(topology, node) : node.role === 'replica')
    return [];
  if (!node.slots.isEmpty)
    throw alreadyMember(topology, node, `a primary with ${count(node.slots.size, 'slot')}`);
  if (topology.nodes.some(({ primaryId, report }) => report && primaryId === node.id)) {
    throw alreadyMember(topology, node, 'a primary with replicas');
  }
  if (node.role === 'primary' && node.report.info.keys > 0) {
    throw notEmpty([{ node, has: [`holds ${count(node.report.info.keys, 'key')}`] }]);
  }
  if (!primary)
    return choosePrimaries(topology, [node], { prefer: 'fewest-replicas', includeEmpty: true });
  if (primary.role === 'replica') {
    throw usageError(
      'not-a-primary',
      `${nameOf(primary)} is a replica.`,
      `Name the primary of its shard, ${nameOfId(topology, primary.primaryId ?? '')}.`,
    );
  }
  // Its data would be dropped for another shard's, and may be the only copy that is left.
  if (node.role === 'replica') {
    throw alreadyMember(topology, node, `a replica of ${nameOfId(topology, node.primaryId ?? '')}`);
  }
  return [{ node: node.id, primary: primary.id }];
}

function shareSteps(observed: Topology, node: ClusterNode): Step[] {
  const { first, topology } = finishOpenMoves(observed);
  const weights = participants(topology, { weights: new Map([[node.id, 1]]), skipEmpty: true });
  return [first, { kind: 'move-slots', moves: balanceMoves(topology, weights) }];
}

function hasJoined(topology: Topology, node: ReachableNode): boolean {
  const knows = (viewer: ReachableNode, { id }: ClusterNode): boolean =>
    viewer.report.view.lines.some((line) => line.id === id);
  return reachableNodes(topology).every(
    (peer) => peer.failed || (knows(peer, node) && knows(node, peer)),
  );
}

/** The entry node's cluster, without the newcomer. The snapshot also has whoever that one knows. */
function membersAround(topology: Topology, newcomer: ClusterNode): Set<string> {
  const members = new Set([topology.entryId]);
  for (const id of members) {
    if (id === newcomer.id && id !== topology.entryId) continue;
    for (const line of topology.byId.get(id)?.report?.view.lines ?? []) members.add(line.id);
  }
  members.delete(newcomer.id);
  return members;
}

function alreadyMember(topology: Topology, node: ClusterNode, what: string): Error {
  return refusal(
    'already-member',
    `${nameOf(node)} is in the cluster already, as ${what}.`,
    run(
      'To give it another role, remove it first',
      'del-node',
      entryAddress(topology),
      nameOf(node),
    ),
  );
}
