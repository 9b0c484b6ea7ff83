import { slotsPhrase } from '../../diagnosis/phrases.js';
import { creditedToOthers, disagreements } from '../../topology/agreement.js';
import { contestedSlots, openSlotsOf, uncoveredSlots } from '../../topology/ownership.js';
import { describeAbsence } from '../../topology/presence.js';
import { SlotSet } from '../../topology/slots.js';
import { nameOf, primariesOf, type ClusterNode, type Topology } from '../../topology/topology.js';
import { isLost } from './absent.js';
import { hearsayOf } from './links.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

export type Owners = Map<string, SlotSet>;

/** The slots that some other node believes each node to own. */
export function reputedSlots(topology: Topology): Owners {
  return new Map(
    [...hearsayOf(topology)].map(([id, heard]) => [
      id,
      SlotSet.union([...new Set(heard.values())].map(({ slots }) => slots)),
    ]),
  );
}

/**
 * Whether a primary that is away may have the better claim to slots of a live one. Any repair could
 * then make one of the two delete its keys, and only one of them can be asked what it holds.
 */
export function hasAbsentRival(plan: RepairPlanBuilder, gone: ReadonlySet<string>): boolean {
  const reputed = reputedSlots(plan.topology);
  for (const shard of plan.topology.shards) {
    const { primary: away } = shard;
    if (away.report || isLost(shard, gone)) continue;
    for (const node of plan.livePrimaries) {
      const disputed = node.slots.intersect(reputed.get(away.id) ?? SlotSet.none);
      if (disputed.isEmpty || node.configEpoch > away.configEpoch) continue;
      plan.warn(
        `${nameOf(node)} claims ${slotsPhrase(disputed)}, but ${nameOf(away)} may be the real owner. ${describeAbsence(away)}, and no repair is safe until it is back.`,
      );
      return true;
    }
  }
  return false;
}

/**
 * Leaves each contested slot to the claim that the servers would choose, the one with the higher
 * epoch. Gossip would make the loser delete its keys there; a loser that yields first keeps them.
 * Gives false if that may not be done.
 */
export function settleContests(plan: RepairPlanBuilder): boolean {
  const contested = contestedSlots(plan.topology);
  const ranked = plan.livePrimaries
    .filter(({ slots }) => slots.overlaps(contested))
    .sort((a, b) => b.configEpoch - a.configEpoch || (a.id < b.id ? -1 : 1));
  for (const [rank, node] of ranked.entries()) {
    const stronger = SlotSet.union(ranked.slice(0, rank).map(({ slots }) => slots));
    const { flavor, keys } = node.report.info;
    if (flavor !== 'valkey' || keys === 0 || !node.slots.minus(stronger).isEmpty) continue;
    const loss = `${nameOf(node)} has lost all its slots to a newer primary. If the two are in the same shard, Valkey makes the old primary a replica at once. Writes that only the old primary has are then lost.`;
    if (!plan.risk(loss)) return false;
  }
  // On Valkey, a node that imports a slot claims it as soon as its source lets go.
  for (const node of plan.livePrimaries) {
    const slots = openSlotsOf(node).intersect(contested);
    plan.repair({ kind: 'close-slots', node: node.id, slots });
  }
  let open = contested;
  for (const [rank, owner] of ranked.entries()) {
    const won = open.intersect(owner.slots);
    open = open.minus(won);
    for (const { id, slots } of ranked.slice(rank + 1)) {
      plan.repair({
        kind: 'release-slots',
        node: id,
        slots: won.intersect(slots),
        owner: owner.id,
      });
    }
  }
  return true;
}

/** The slots of each live primary that some view does not credit it with. */
export function unacknowledgedSlots(plan: RepairPlanBuilder): Owners {
  const owners: Owners = new Map();
  for (const { viewer, subject, about, slots } of disagreements(plan.topology)) {
    if (!subject.report) continue;
    // A node that meets a stranger believes its claims, unless it knows another owner.
    const wrong =
      about === 'membership' ? slots.intersect(creditedToOthers(viewer, subject.id)) : slots;
    const missed = wrong.intersect(subject.slots);
    if (!missed.isEmpty) owners.set(subject.id, missed.plus(owners.get(subject.id) ?? missed));
  }
  return owners;
}

/** The slots with no owner, but for those that a silent primary may be claiming unheard. */
export function slotsToCover(plan: RepairPlanBuilder, gone: ReadonlySet<string>): SlotSet {
  const uncovered = uncoveredSlots(plan.topology);
  const silent = primariesOf(plan.topology).filter(({ id, report }) => !report && !gone.has(id));
  if (uncovered.isEmpty || !silent[0]) return uncovered;
  const reputed = reputedSlots(plan.topology);
  const reputedOf = (nodes: readonly ClusterNode[]): SlotSet =>
    SlotSet.union(nodes.flatMap(({ id }) => reputed.get(id) ?? []));
  const safe = uncovered.intersect(reputedOf(plan.livePrimaries)).minus(reputedOf(silent));
  if (!safe.equals(uncovered)) {
    plan.warn(
      `No owner is chosen for ${slotsPhrase(uncovered.minus(safe))}: ${describeAbsence(silent[0])}, and may hold keys there.`,
    );
  }
  return safe;
}
