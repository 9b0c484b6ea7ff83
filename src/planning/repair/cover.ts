import { cheapest } from '../../collections/ranking.js';
import { sumOf } from '../../collections/totals.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { SlotPiles } from '../../topology/slot-piles.js';
import { SlotSet } from '../../topology/slots.js';
import type { ClusterNode } from '../../topology/topology.js';
import { apportion } from '../shares.js';
import { reputedSlots, type Owners } from './owners.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

interface Candidate {
  readonly node: ClusterNode;
  /** The slots that some view still credits it with. */
  readonly had: SlotSet;
  /** The slots in which it has keys or a mark. */
  readonly tied: SlotSet;
  taken: SlotSet;
}

/** Chooses a live primary for each of these slots: by its ties to the slot, or else by its load. */
export function chooseOwners(plan: RepairPlanBuilder, slots: SlotSet): Owners {
  if (slots.isEmpty) return new Map();
  const { topology, keyCounts } = plan.evidence;
  const reputed = reputedSlots(topology);
  const candidates = plan.livePrimaries.map((node): Candidate => {
    const tied = SlotSet.of(keyCounts?.get(node.id)?.keys() ?? []).plus(openSlotsOf(node));
    return { node, tied, had: reputed.get(node.id) ?? SlotSet.none, taken: SlotSet.none };
  });
  let free = slots;
  const give = (candidate: Candidate, some: SlotSet): void => {
    candidate.taken = candidate.taken.plus(some);
    free = free.minus(some);
  };

  const involved = candidates.filter(({ had, tied }) => had.plus(tied).overlaps(slots));
  const byTies = new SlotPiles<Candidate>();
  for (const slot of slots.intersect(SlotSet.union(involved.map(({ tied }) => tied)))) {
    const best = cheapest(involved, (one) => tiesOf(plan, one, slot).map((tie) => -tie));
    if (best) byTies.add(best, slot);
  }
  for (const [candidate, some] of byTies.entries()) give(candidate, some);
  for (const candidate of involved) give(candidate, free.intersect(candidate.had));
  for (const [candidate, amount] of topUps(candidates, free.size))
    give(candidate, free.lowest(amount));
  const chosen = candidates.filter(({ taken }) => !taken.isEmpty);
  return new Map(chosen.map(({ node, taken }) => [node.id, taken]));
}

/** The strongest tie comes first. */
function tiesOf(plan: RepairPlanBuilder, { node, had }: Candidate, slot: number): number[] {
  const keys = plan.keysOf(node.id, slot);
  // Clients were served the source's copies, so a move that had begun is taken up again.
  const wasServing = keys > 0 && (node.migrating.has(slot) || had.has(slot));
  const isTarget = node.importing.has(slot) && node.importing.get(slot) !== node.id;
  return [wasServing, isTarget, keys, had.has(slot)].map(Number);
}

/** Raises the primaries with the fewest slots to one level. Empty ones are a last resort. */
function topUps(candidates: readonly Candidate[], total: number): [Candidate, number][] {
  const loadOf = ({ node, taken }: Candidate): number => node.slots.size + taken.size;
  const serving = candidates.filter((candidate) => loadOf(candidate) > 0);
  const takers = (serving.length > 0 ? serving : [...candidates]).sort(
    (a, b) => loadOf(a) - loadOf(b),
  );
  let pool = total + sumOf(takers, loadOf);
  for (
    let last = takers.at(-1);
    last && loadOf(last) * takers.length > pool;
    last = takers.at(-1)
  ) {
    pool -= loadOf(last);
    takers.pop();
  }
  const shares = apportion(
    pool,
    takers.map(() => 1),
  );
  return takers.map((taker, index) => [taker, (shares[index] ?? 0) - loadOf(taker)]);
}
