import type { Move } from '../topology/move.js';
import { SlotSet, slotsOf, slotTotal } from '../topology/slots.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';
import { Draft, unsoundPlan } from './draft.js';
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
  const draft = new Draft(topology);
  for (const step of steps) applyStep(draft, step);
  return draft.toTopology();
}

function applyStep(draft: Draft, step: Step): void {
  switch (step.kind) {
    case 'join':
    case 'copy-functions':
      for (const id of step.nodes) draft.node(id);
      return;
    case 'assign-slots':
      assign(draft, step.assignments);
      return;
    case 'replicate':
      replicate(draft, step.replicas);
      return;
    case 'move-slots':
      move(draft, step.moves);
      return;
    case 'failover':
      failOver(draft, draft.node(step.node));
      return;
    case 'remove':
      remove(draft, step.node);
      return;
    case 'reset':
      reset(draft, draft.node(step.node));
      return;
    case 'repair':
      simulateRepair(step.repair, draft);
      return;
  }
}

function assign(draft: Draft, assignments: readonly { node: string; slots: SlotSet }[]): void {
  let owned = slotsOf(draft.nodes);
  for (const { node: id, slots } of assignments) {
    const node = primary(draft, id);
    const taken = slots.minus(node.slots).intersect(owned);
    if (!taken.isEmpty) throw unsoundPlan(`slots ${taken.brief()} already have an owner`);
    owned = owned.plus(slots);
    draft.update(id, { slots: node.slots.plus(slots) });
  }
}

function replicate(draft: Draft, replicas: readonly { node: string; primary: string }[]): void {
  for (const { node: id, primary: primaryId } of replicas) {
    const node = draft.node(id);
    if (!node.slots.isEmpty) throw unsoundPlan(`${nameOf(node)} has slots and cannot be a replica`);
    draft.update(id, { role: 'replica', primaryId });
  }
  for (const replica of replicas) primary(draft, replica.primary);
}

function move(draft: Draft, moves: readonly Move[]): void {
  const moved = slotsOf(moves);
  if (moved.size !== slotTotal(moves)) {
    throw unsoundPlan('one step moves a slot twice');
  }
  for (const { from, to, slots } of moves) {
    const [source, target] = [draft.node(from), primary(draft, to)];
    if (from === to) throw unsoundPlan(`${nameOf(source)} would move slots to itself`);
    // Slots that the target has already are what an earlier run got done.
    const lacking = slots.minus(source.slots).minus(target.slots);
    if (!lacking.isEmpty) throw unsoundPlan(`${nameOf(source)} does not own ${lacking.brief()}`);
    draft.update(from, { slots: source.slots.minus(slots) });
    draft.update(to, { slots: target.slots.plus(slots) });
    draft.closeSlots(from, slots);
    draft.closeSlots(to, slots);
  }
}

function failOver(draft: Draft, promoted: ClusterNode): void {
  if (promoted.role === 'primary') return;
  const old = primary(draft, promoted.primaryId ?? '');
  for (const { id, primaryId } of draft.nodes) {
    if (primaryId === old.id) draft.update(id, { primaryId: promoted.id });
  }
  draft.update(promoted.id, { role: 'primary', primaryId: undefined, slots: old.slots });
  draft.update(old.id, { role: 'replica', primaryId: promoted.id, slots: SlotSet.none });
}

function remove(draft: Draft, id: string): void {
  if (!draft.has(id)) return;
  const node = draft.node(id);
  if (!node.slots.isEmpty) throw unsoundPlan(`${nameOf(node)} would be removed with its slots`);
  const orphan = draft.nodes.find((other) => other.primaryId === id && other.report);
  if (orphan) throw unsoundPlan(`${nameOf(orphan)} would be left without a primary`);
  draft.remove(id);
}

function reset(draft: Draft, node: ClusterNode): void {
  if (node.role !== 'replica') throw unsoundPlan(`${nameOf(node)} is not a replica`);
  draft.update(node.id, { role: 'primary', primaryId: undefined });
}

function primary(draft: Draft, id: string): ClusterNode {
  const node = draft.node(id);
  if (node.role !== 'primary') throw unsoundPlan(`${nameOf(node)} is not a primary`);
  return node;
}
