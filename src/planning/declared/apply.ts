import { required } from '../../errors/rct-error.js';
import { listOf } from '../../text/wording.js';
import { needsReplicasToWrite } from '../../topology/server-traits.js';
import {
  isInSync,
  nameOf,
  nodeById,
  ownersOf,
  shardOf,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import { removalSteps } from '../del-node.js';
import { finishOpenMoves } from '../open-moves.js';
import { bestReplica } from '../placement/best-replica.js';
import { choosePrimaries } from '../placement/choose-primaries.js';
import { explainCrowding, fewPrimariesWarning, placementWarnings } from '../placement/warnings.js';
import { planOf, type Plan, type ReplicateStep, type Step } from '../plan.js';
import { simulate } from '../simulate.js';
import { arrange, type PlannedShard } from './arrange.js';
import { requireOneCluster, unjoined } from './one-cluster.js';
import { assignment, balancing } from './slot-steps.js';
import { isStandby, statedWeight, type Goal } from './spec.js';
import { requireSoundStart, rescuePlans } from './start.js';

/**
 * The steps from any cluster, or from bare nodes, to the one in a file. All that adds comes before
 * all that removes, and slots move before failovers so that their sources hold the data already.
 * `functionSources` are primaries that between them have every function library.
 */
export function planApply(observed: Topology, goal: Goal, functionSources: string[] = []): Plan {
  const listed = new Set(goal.members.map(({ id }) => id));
  requireOneCluster(observed, listed);
  requireSoundStart(observed, goal);
  const steps: Step[] = [];
  let topology = observed;
  const add = (...more: Step[]): void => {
    steps.push(...more);
    topology = simulate(topology, more);
  };

  const rescues = rescuePlans(observed);
  // No step that waits for agreement may come while a node is still outside.
  const strangers = unjoined(observed, [...listed]);
  if (rescues.length > 0)
    add({ kind: 'join', nodes: strangers }, ...rescues.flatMap((p) => p.steps));
  const { first: unfinished, topology: start } = finishOpenMoves(topology);
  const members = goal.members.map(({ id, weight }) => ({ ...nodeById(start, id), weight }));
  const shards = arrange(start, { ...goal, members });

  const founders = shards.map(({ primary }) => primary).filter(({ slots }) => slots.isEmpty);
  const resets = founders.filter(({ role }) => role === 'replica').map(({ id }) => id);
  const copyFunctions = (nodes: readonly ClusterNode[]): Step[] =>
    functionSources.map((from) => ({
      kind: 'copy-functions',
      from,
      nodes: nodes.map(({ id }) => id),
    }));
  add(
    ...resets.map((node): Step => ({ kind: 'reset', node })),
    ...copyFunctions(founders.filter((node) => !needsReplicasToWrite(node))),
    { kind: 'join', nodes: [...new Set([...(rescues.length > 0 ? [] : strangers), ...resets])] },
    unfinished,
  );
  add(assignment(topology, shards));
  add(attachments(topology, shards));
  add(...copyFunctions(founders.filter(needsReplicasToWrite)));
  add(balancing(topology, shards));
  add(lateAttachments(topology, shards));
  add(standbyAttachments(topology, goal));
  for (const shard of shards) add(...handover(topology, shard));
  const leaving = topology.nodes.filter(({ id }) => !listed.has(id)).map(({ id }) => id);
  add(...removalSteps(topology, leaving, false));

  const plan = planOf('apply', observed, { steps, concerns: [...listed] });
  const notes = shards.flatMap(weightNote);
  if (plan.steps.every((step) => isOnlyAWait(observed, step))) {
    const warnings = members
      .filter(isUnsynced)
      .map((node) => `${nameOf(node)} is not in sync yet.`);
    return { ...plan, steps: [], notes, warnings };
  }
  return {
    ...plan,
    notes,
    warnings: warningsFor(observed, topology),
    dataLoss: rescues.flatMap(({ dataLoss }) => dataLoss),
  };
}

function replicaPairs(shards: readonly PlannedShard[]): ReplicateStep['replicas'] {
  return shards.flatMap(({ primary, members }) =>
    members
      .filter(({ id }) => id !== primary.id)
      .map(({ id }) => ({ node: id, primary: primary.id })),
  );
}

/**
 * A shard that is to be drained keeps its members until it is. A replica that is in place but still
 * syncing is named too, so that nothing is taken from its shard before it has finished.
 */
function attachments(topology: Topology, shards: readonly PlannedShard[]): ReplicateStep {
  const staying = new Set(shards.map(({ primary }) => primary.id));
  const replicas = replicaPairs(shards).filter(({ node: id, primary }) => {
    const node = nodeById(topology, id);
    if (node.primaryId === primary) return isUnsynced(node);
    const home = shardOf(topology, node)?.primary;
    return !home || home.slots.isEmpty || staying.has(home.id);
  });
  return { kind: 'replicate', replicas };
}

function lateAttachments(topology: Topology, shards: readonly PlannedShard[]): ReplicateStep {
  const replicas = replicaPairs(shards).filter(
    ({ node, primary }) => nodeById(topology, node).primaryId !== primary,
  );
  return { kind: 'replicate', replicas };
}

/** A standby stays as it is, unless its primary has become a replica. */
function standbyAttachments(topology: Topology, { members }: Goal): ReplicateStep {
  const adrift = members
    .filter(isStandby)
    .map(({ id }) => nodeById(topology, id))
    .filter((node) => !shardOf(topology, node));
  return {
    kind: 'replicate',
    replicas: choosePrimaries(topology, adrift, { prefer: 'anti-affinity' }),
  };
}

/** Replaces a primary that is leaving, or is a standby, with a member. No slot moves for that. */
function handover(topology: Topology, { primary, members }: PlannedShard): Step[] {
  const ids = new Set(members.map(({ id }) => id));
  if (ids.has(primary.id)) return [];
  const shard = required(shardOf(topology, nodeById(topology, primary.id)), 'a shard');
  const others = new Set(shard.replicas.map(({ id }) => id).filter((id) => !ids.has(id)));
  const heir = required(bestReplica(topology, shard, others) ?? members[0], 'a member');
  return [{ kind: 'failover', node: heir.id, mode: 'coordinated' }];
}

function isUnsynced(node: ClusterNode): boolean {
  return node.role === 'replica' && !isInSync(node);
}

function isOnlyAWait(topology: Topology, step: Step): boolean {
  return (
    step.kind === 'replicate' &&
    step.replicas.every(({ node, primary }) => nodeById(topology, node).primaryId === primary)
  );
}

function weightNote({ members }: PlannedShard): string[] {
  const stating = members.filter(({ weight }) => weight !== undefined);
  if (new Set(stating.map(({ weight }) => weight)).size < 2) return [];
  return [
    `${listOf(stating.map(nameOf))} are in one shard and differ in weight. rct uses the lowest weight: ${statedWeight(members) ?? 1}.`,
  ];
}

function warningsFor(before: Topology, after: Topology): string[] {
  return [
    ...fewPrimariesWarning(before, after),
    ...(ownersOf(before).length === 0 ? explainCrowding(after) : placementWarnings(before, after)),
  ];
}
