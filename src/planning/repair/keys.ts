import { keysIn } from '../../diagnosis/evidence.js';
import { slotsPhrase } from '../../diagnosis/phrases.js';
import { count } from '../../text/wording.js';
import { activeJobs } from '../../topology/active-jobs.js';
import type { Move } from '../../topology/move.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { isInSync, nameOf, type ClusterNode } from '../../topology/topology.js';
import { triageOpenSlots } from './open-slots.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';
import { unbegunMoves } from './unbegun-moves.js';

/**
 * Finishes the moves that can be finished, closes every other mark, and sends each key to its
 * slot's owner. Moves of the slots in `backwards` are called off. Each slot has one owner by now.
 */
export function mendKeys(
  plan: RepairPlanBuilder,
  gone: ReadonlySet<string>,
  backwards: SlotSet,
): void {
  const jobs = takeUpJobs(plan, backwards);
  const triage = triageOpenSlots(plan, gone);
  const forwards = triage.moves.map((move) => ({ ...move, slots: move.slots.minus(backwards) }));
  // The mover takes no node that has other slots open.
  const isHeldUp = (move: Move): boolean =>
    plan.livePrimaries.some((node) => isEndOf(move, node) && openSlotsOf(node).overlaps(waiting));
  let waiting = triage.waiting;
  let moves = forwards.filter(({ slots }) => !slots.isEmpty);
  for (let held = moves.find(isHeldUp); held; held = moves.find(isHeldUp)) {
    plan.warn(
      `The move of ${slotsPhrase(held.slots)} is postponed, because other slots stay open.`,
    );
    waiting = waiting.plus(held.slots);
    moves = moves.filter((move) => move !== held);
  }
  moves = [...withoutStranding(plan, moves, jobs), ...jobs];

  // These stay open, so that clients find their keys, until those keys go back.
  const calledOff = slotsOf(triage.moves).intersect(backwards);
  const begun = calledOff.minus(unbegunMoves(plan.evidence));
  if (!begun.isEmpty) {
    plan.warn(
      `The keys of ${slotsPhrase(begun)} go back one slot at a time. While a slot's keys are on their way, clients do not find them. A write in that moment wins, and the earlier value is saved to a file.`,
    );
  }
  closeMarks(plan, moves, waiting.plus(calledOff));
  // The source of a move redirects keys that it lacks, and the ends of a job take no mark.
  const moving = slotsOf(moves);
  const served = slotsOf(plan.livePrimaries).minus(waiting);
  const stranded = holdersInOrder(plan).map((node) => {
    const slots = strandedSlotsOf(plan, node, moves).intersect(served);
    const early = jobs.some((job) => isEndOf(job, node)) ? SlotSet.none : slots.minus(moving);
    noteStrandedKeys(plan, node, slots);
    return { node: node.id, early, late: slots.minus(early) };
  });
  for (const { node, early } of stranded) plan.repair({ kind: 'return-keys', node, slots: early });
  if (!calledOff.isEmpty) closeMarks(plan, moves, waiting);
  plan.add({ kind: 'move-slots', moves });
  for (const { node, late } of stranded) plan.repair({ kind: 'return-keys', node, slots: late });
}

/** The mover sees a job through, or starts it afresh. One that has lost an end is cancelled. */
function takeUpJobs(plan: RepairPlanBuilder, backwards: SlotSet): Move[] {
  const live = plan.livePrimaries;
  return activeJobs(plan.evidence.topology).flatMap(({ id, from, to, slots }) => {
    const ends = live.filter((node) => node.id === from || node.id === to);
    const isOwned = slots.minus(slotsOf(ends)).isEmpty;
    if (ends.length === 2 && isOwned && slots.intersect(backwards).isEmpty)
      return { from, to, slots };
    for (const node of ends.filter(({ report }) => report.jobs?.some((job) => job.id === id))) {
      plan.repair({ kind: 'cancel-jobs', node: node.id, slots });
    }
    return [];
  });
}

/**
 * A primary that gives away its last slot becomes a replica and drops its keys. If it has stranded
 * ones that could only leave after the moves, it keeps a slot.
 */
function withoutStranding(
  plan: RepairPlanBuilder,
  moves: readonly Move[],
  jobs: readonly Move[],
): Move[] {
  const all = [...moves, ...jobs];
  const moving = slotsOf(all);
  let kept = SlotSet.none;
  for (const node of plan.livePrimaries) {
    const isEmptied = !node.slots.isEmpty && node.slots.minus(moving).isEmpty;
    if (!isEmptied || strandedSlotsOf(plan, node, all).intersect(moving).isEmpty) continue;
    kept = kept.plus(node.slots.lowest(1));
  }
  return moves
    .map((move) => ({ ...move, slots: move.slots.minus(kept) }))
    .filter(({ slots }) => !slots.isEmpty);
}

function closeMarks(plan: RepairPlanBuilder, moves: readonly Move[], waiting: SlotSet): void {
  for (const { primary, replicas } of plan.topology.shards) {
    if (!primary.report) continue;
    // Valkey replicas have marks too, and lose them by their primary's word.
    const marked = SlotSet.union([primary, ...replicas.filter(isInSync)].map(openSlotsOf));
    const needed = slotsOf(moves.filter((move) => isEndOf(move, primary))).plus(waiting);
    plan.repair({ kind: 'close-slots', node: primary.id, slots: marked.minus(needed) });
  }
}

/** Of two copies that both lack an owner's, the first to arrive stays. ASK led clients to importers. */
function holdersInOrder({ livePrimaries, evidence }: RepairPlanBuilder): ClusterNode[] {
  const imports = ({ id }: ClusterNode): number =>
    evidence.topology.byId.get(id)?.importing.size ?? 0;
  return livePrimaries.sort((a, b) => imports(b) - imports(a));
}

/** The slots of others in which a primary may hold keys that no move will take care of. */
function strandedSlotsOf(
  { evidence }: RepairPlanBuilder,
  node: ClusterNode,
  moves: readonly Move[],
): SlotSet {
  const before = evidence.topology.byId.get(node.id) ?? node;
  const counted = evidence.keyCounts?.get(node.id)?.keys() ?? [];
  // Clients can write to a slot that a node owned or imported, also after its keys were counted.
  const suspect = evidence.strandedInUnknownSlots?.has(node.id)
    ? SlotSet.all
    : SlotSet.of([...counted, ...before.importing.keys()]).plus(before.slots);
  return suspect.minus(node.slots).minus(slotsOf(moves.filter((move) => isEndOf(move, node))));
}

function noteStrandedKeys(plan: RepairPlanBuilder, node: ClusterNode, slots: SlotSet): void {
  const keys =
    keysIn(plan.evidence, node, slots) + (plan.evidence.strandedInUnknownSlots?.get(node.id) ?? 0);
  if (keys === 0 || slots.isEmpty) return;
  plan.note(`${nameOf(node)} holds ${count(keys, 'key')} of other primaries.`);
  plan.note(
    "If the owner has the same key, the owner's copy stays. If the other copy differs, it is saved to a file.",
  );
}

function isEndOf({ from, to }: Move, { id }: ClusterNode): boolean {
  return from === id || to === id;
}
