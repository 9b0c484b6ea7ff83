import { refusal, usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import { uncoveredSlots } from '../topology/ownership.js';
import { SLOT_COUNT, type SlotSet } from '../topology/slots.js';
import {
  entryAddress,
  nodeById,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { choosePrimaries } from './placement/choose-primaries.js';
import { placeCluster, type ShardLayout } from './placement/new-cluster.js';
import { explainCrowding, FEW_PRIMARIES } from './placement/warnings.js';
import { planOf, type AssignSlotsStep, type Plan, type ReplicateStep, type Step } from './plan.js';
import { splitSlots } from './shares.js';
import { simulate } from './simulate.js';
import { notEmpty, occupancyOf } from './empty-node.js';

export interface NewCluster {
  /** In the order in which they were named. */
  readonly nodes: readonly ReachableNode[];
  readonly shards: number;
  /** Takes the place of rct's own placement. */
  readonly layout?: readonly ShardLayout<ReachableNode>[];
}

/** As many shards as the nodes allow. */
export function shardsFor(nodes: number, replicas: number): number {
  const shards = Math.floor(nodes / (replicas + 1));
  if (shards >= 1 && shards <= SLOT_COUNT) return shards;
  throw usageError(
    'bad-node-count',
    shards < 1
      ? `A shard with ${count(replicas, 'replica')} needs ${count(replicas + 1, 'node')}, but ${nodes} ${nodes === 1 ? 'was' : 'were'} named.`
      : `${count(shards, 'primary')} are more than the ${count(SLOT_COUNT, 'slot')}.`,
    'Change the number of nodes, or of replicas.',
  );
}

/** Plans a new cluster, or what an earlier run has left to do. */
export function planCreate(topology: Topology, wanted: NewCluster): Plan {
  const { nodes, shards } = wanted;
  const ids = nodes.map(({ id }) => id);
  requireEmptyOrBegun(nodes);
  const layout = wanted.layout ?? placeCluster(nodes, shards);
  const isJoined = nodes.every(({ report }) => report.view.lines.length === nodes.length);
  const steps: Step[] = [
    { kind: 'join', nodes: isJoined ? [] : ids },
    { kind: 'assign-slots', assignments: missingSlots(topology, nodes, layout) },
  ];
  steps.push({ kind: 'replicate', replicas: missingReplicas(simulate(topology, steps), layout) });

  const plan = planOf('create', topology, { steps, concerns: ids });
  if (plan.steps.length === 0) return plan;
  const extra = nodes.length % shards;
  return {
    ...plan,
    notes:
      extra > 0
        ? [`The nodes do not divide evenly: ${count(extra, 'shard')} will have an extra replica.`]
        : [],
    warnings: [
      ...(shards < 3 ? [FEW_PRIMARIES] : []),
      ...explainCrowding(simulate(topology, steps)),
    ],
  };
}

/** Slots are assigned after joining, so only nodes that have all met can have them from us. */
function requireEmptyOrBegun(nodes: readonly ReachableNode[]): void {
  const named = new Set(nodes.map(({ id }) => id));
  const haveMet = nodes.every(({ report: { view } }) => {
    const known = view.lines.filter(({ id }) => named.has(id)).length;
    return known === view.lines.length && known * 2 > nodes.length;
  });
  const found = nodes
    .filter((node) => !haveMet || (node.role === 'primary' && node.slots.isEmpty))
    .map((node) => ({ node, has: occupancyOf(node, named) }))
    .filter(({ has }) => has.length > 0);
  if (found.length > 0) throw notEmpty(found);
}

function missingSlots(
  topology: Topology,
  nodes: readonly ReachableNode[],
  layout: readonly ShardLayout<ClusterNode>[],
): AssignSlotsStep['assignments'] {
  const owners = nodes.filter(({ slots }) => !slots.isEmpty);
  if (uncoveredSlots(topology).isEmpty) {
    if (owners.length === layout.length) return [];
    throw refusal(
      'cluster-exists',
      `These nodes already form a cluster of ${count(owners.length, 'shard')}, not of ${layout.length}.`,
      run('Check --replicas. To see the cluster', 'info', entryAddress(topology)),
    );
  }
  const shares = splitSlots(layout.length);
  const holders = new Map<SlotSet, ClusterNode>();
  for (const node of owners) {
    const share = shares.find((slots) => node.slots.minus(slots).isEmpty);
    if (share && !holders.has(share)) holders.set(share, node);
    else throw notEmpty([{ node, has: [`owns slots ${node.slots.brief()}`] }]);
  }
  const free = new Set<ClusterNode>(nodes.filter(isUnused));
  for (const [index, share] of shares.entries()) {
    const planned = layout[index]?.primary;
    if (!holders.has(share) && planned && free.delete(planned)) holders.set(share, planned);
  }
  const standIns = [...free];
  return shares.flatMap((slots) => {
    const node = holders.get(slots) ?? standIns.shift();
    if (node) return node.slots.equals(slots) ? [] : [{ node: node.id, slots }];
    throw refusal(
      'cluster-exists',
      `Too many of these nodes are replicas already to leave ${count(shares.length, 'primary')}.`,
      'Check --replicas, or start again with CLUSTER RESET on each node.',
    );
  });
}

/** Keeps to the layout while the cluster does. After a failover, say, it places the rest anew. */
function missingReplicas(
  topology: Topology,
  layout: readonly ShardLayout<ClusterNode>[],
): ReplicateStep['replicas'] {
  const planned = layout.flatMap(({ primary, replicas }) =>
    replicas.map(({ id }) => ({ node: id, primary: primary.id })),
  );
  const isOpen = (id: string): boolean => isUnused(nodeById(topology, id));
  const onCourse =
    layout.every(({ primary }) => !nodeById(topology, primary.id).slots.isEmpty) &&
    planned.every(
      ({ node, primary }) => isOpen(node) || nodeById(topology, node).primaryId === primary,
    );
  if (onCourse) return planned.filter(({ node }) => isOpen(node));
  return choosePrimaries(topology, topology.nodes.filter(isUnused), { prefer: 'fewest-replicas' });
}

function isUnused(node: ClusterNode): boolean {
  return node.role === 'primary' && node.slots.isEmpty;
}
