import type { Move } from '../topology/move.js';
import { SlotSet, slotsOf, slotTotal } from '../topology/slots.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';
import { SimulatedCluster, unsoundPlan } from './simulated-cluster.js';
import type { Step } from './plan.js';
import { simulateRepair } from './repair/repair.js';

/**
 * The topology that these steps lead to. It is also the one invariant checker, run on every plan
 * before it is shown: it throws if a step would give a slot two owners or none, take a slot from
 * a node that lacks it, or leave a replica without a primary.
 *
 * A primary that gives up its last slot stays a primary here. Some servers make it a replica.
 */
export function simulate(topology: Topology, steps: readonly Step[]): Topology {
  const cluster = new SimulatedCluster(topology);
  for (const step of steps) applyStep(cluster, step);
  return cluster.toTopology();
}

function applyStep(cluster: SimulatedCluster, step: Step): void {
  switch (step.kind) {
    case 'join':
    case 'copy-functions':
      for (const id of step.nodes) cluster.node(id);
      return;
    case 'copy-users':
      for (const { node } of step.copies) cluster.node(node);
      return;
    case 'assign-slots':
      assign(cluster, step.assignments);
      return;
    case 'replicate':
      replicate(cluster, step.replicas);
      return;
    case 'move-slots':
      move(cluster, step.moves);
      return;
    case 'failover':
      failOver(cluster, cluster.node(step.node));
      return;
    case 'remove':
      remove(cluster, step.node);
      return;
    case 'reset':
      reset(cluster, cluster.node(step.node));
      return;
    case 'repair':
      simulateRepair(step.repair, cluster);
      return;
  }
}

function assign(
  cluster: SimulatedCluster,
  assignments: readonly { node: string; slots: SlotSet }[],
): void {
  let owned = slotsOf(cluster.nodes);
  for (const { node: id, slots } of assignments) {
    const node = primary(cluster, id);
    const taken = slots.minus(node.slots).intersect(owned);
    if (!taken.isEmpty) throw unsoundPlan(`slots ${taken.brief()} already have an owner`);
    owned = owned.plus(slots);
    cluster.update(id, { slots: node.slots.plus(slots) });
  }
}

function replicate(
  cluster: SimulatedCluster,
  replicas: readonly { node: string; primary: string }[],
): void {
  for (const { node: id, primary: primaryId } of replicas) {
    const node = cluster.node(id);
    if (!node.slots.isEmpty) throw unsoundPlan(`${nameOf(node)} has slots and cannot be a replica`);
    cluster.update(id, { role: 'replica', primaryId });
  }
  for (const replica of replicas) primary(cluster, replica.primary);
}

function move(cluster: SimulatedCluster, moves: readonly Move[]): void {
  const moved = slotsOf(moves);
  if (moved.size !== slotTotal(moves)) {
    throw unsoundPlan('one step moves a slot twice');
  }
  for (const { from, to, slots } of moves) {
    const [source, target] = [cluster.node(from), primary(cluster, to)];
    if (from === to) throw unsoundPlan(`${nameOf(source)} would move slots to itself`);
    // Slots that the target has already are what an earlier run got done.
    const lacking = slots.minus(source.slots).minus(target.slots);
    if (!lacking.isEmpty) throw unsoundPlan(`${nameOf(source)} does not own ${lacking.brief()}`);
    cluster.update(from, { slots: source.slots.minus(slots) });
    cluster.update(to, { slots: target.slots.plus(slots) });
    cluster.closeSlots(from, slots);
    cluster.closeSlots(to, slots);
  }
}

function failOver(cluster: SimulatedCluster, promoted: ClusterNode): void {
  if (promoted.role === 'primary') return;
  const old = primary(cluster, promoted.primaryId ?? '');
  for (const { id, primaryId } of cluster.nodes) {
    if (primaryId === old.id) cluster.update(id, { primaryId: promoted.id });
  }
  cluster.update(promoted.id, { role: 'primary', primaryId: undefined, slots: old.slots });
  cluster.update(old.id, { role: 'replica', primaryId: promoted.id, slots: SlotSet.none });
}

function remove(cluster: SimulatedCluster, id: string): void {
  if (!cluster.has(id)) return;
  const node = cluster.node(id);
  if (!node.slots.isEmpty) throw unsoundPlan(`${nameOf(node)} would be removed with its slots`);
  const orphan = cluster.nodes.find((other) => other.primaryId === id && other.report);
  if (orphan) throw unsoundPlan(`${nameOf(orphan)} would be left without a primary`);
  cluster.remove(id);
}

function reset(cluster: SimulatedCluster, node: ClusterNode): void {
  if (node.role !== 'replica') throw unsoundPlan(`${nameOf(node)} is not a replica`);
  cluster.update(node.id, { role: 'primary', primaryId: undefined });
}

function primary(cluster: SimulatedCluster, id: string): ClusterNode {
  const node = cluster.node(id);
  if (node.role !== 'primary') throw unsoundPlan(`${nameOf(node)} is not a primary`);
  return node;
}
