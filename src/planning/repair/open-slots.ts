import { keysIn } from '../../diagnosis/evidence.js';
import { slotsPhrase } from '../../diagnosis/phrases.js';
import type { Move } from '../../topology/move.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { describeAbsence } from '../../topology/presence.js';
import { SlotPiles } from '../../topology/slot-piles.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import {
  nameOf,
  nodeById,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

/** What becomes of the open slots. Those in neither set are closed where they are. */
export interface Triage {
  readonly moves: readonly Move[];
  /** They concern a node that is away, and are not touched. */
  readonly waiting: SlotSet;
}

/** Finds, for each open slot, the move that it was part of, if that can still be finished. */
export function triageOpenSlots(plan: RepairPlanBuilder, gone: ReadonlySet<string>): Triage {
  const primaries = plan.livePrimaries;
  // A mark that an earlier repair had to clear still tells where its slot was going.
  const marked = primaries.map(({ id }) => nodeById(plan.evidence.topology, id));
  const open = SlotSet.union(marked.map(openSlotsOf));
  const moves: Move[] = [];
  let waiting = open.minus(slotsOf(primaries));
  for (const owner of primaries) {
    const byTarget = new SlotPiles<ClusterNode>();
    for (const slot of open.intersect(owner.slots)) {
      const target = targetOf(slot, owner, marked, plan.topology);
      if (target) byTarget.add(target, slot);
    }
    for (const [target, slots] of byTarget.entries()) {
      const to = target.report ? target : heirOf(plan, owner, slots);
      if (to) moves.push({ from: owner.id, to: to.id, slots });
      else if (!mayAbandon(plan, target, slots, gone)) waiting = waiting.plus(slots);
    }
  }
  return { moves, waiting };
}

function targetOf(
  slot: number,
  owner: ClusterNode,
  marked: readonly ClusterNode[],
  topology: Topology,
): ClusterNode | undefined {
  const named = leaderOf(topology, owner.migrating.get(slot));
  // A mark that names another live shard is left over from an older move.
  const importers = marked.filter((node) => {
    if (node.id === owner.id || !node.importing.has(slot)) return false;
    const source = leaderOf(topology, node.importing.get(slot));
    return node.id === named?.id || source === owner || !source?.report;
  });
  const [importer, another] = importers;
  const isAwaited = named?.absence !== undefined && !named.slots.isEmpty;
  if (importer && !another && !isAwaited) return nodeById(topology, importer.id);
  return named === owner ? undefined : named;
}

/** A mark names a node, and its shard may have failed over since. */
function leaderOf(topology: Topology, id = ''): ClusterNode | undefined {
  const node = topology.byId.get(id);
  const leader = topology.byId.get(node?.primaryId ?? id);
  return leader?.role === 'primary' ? leader : undefined;
}

/** Nothing says which replica replaced a dead target, but the keys that had moved are with it. */
function heirOf(
  plan: RepairPlanBuilder,
  owner: ClusterNode,
  slots: SlotSet,
): ClusterNode | undefined {
  const holdsKeys = (node: ClusterNode): boolean =>
    plan.evidence.strandedInUnknownSlots?.has(node.id) === true ||
    keysIn(plan.evidence, node, slots) > 0;
  const holders = plan.livePrimaries.filter(
    (node) => node !== owner && wasPromoted(node) && holdsKeys(node),
  );
  return holders.length === 1 ? holders[0] : undefined;
}

/** Closing a move to a node that is away turns the keys that it took from errors into misses. */
function mayAbandon(
  plan: RepairPlanBuilder,
  target: ClusterNode,
  slots: SlotSet,
  gone: ReadonlySet<string>,
): boolean {
  const [name, move] = [nameOf(target), `the move of ${slotsPhrase(slots)} to it`];
  const hadSlots = plan.evidence.topology.byId.get(target.id)?.slots.isEmpty === false;
  if ((target.failed || gone.has(target.id)) && !hadSlots && plan.livePrimaries.some(wasPromoted)) {
    plan.warn(
      `${describeAbsence(target)}, so ${move} is cancelled. If a replica took its place, no key is missing. If none did, bring ${name} back and run fix again.`,
    );
    return true;
  }
  if (gone.has(target.id) && target.slots.isEmpty) {
    return plan.risk(
      `${describeAbsence(target)}, so ${move} is cancelled, and the keys that had moved are given up.`,
    );
  }
  plan.warn(`${describeAbsence(target)}, so ${move} stays open.`);
  return false;
}

// A replica that becomes a primary keeps the ID of the stream that it followed.
function wasPromoted({ report }: ReachableNode): boolean {
  return report.info.forkedFrom !== undefined;
}
