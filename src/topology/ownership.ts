import { SlotSet, slotsOf, type SlotRange } from './slots.js';
import { isReachable, ownersOf, primariesOf, type ClusterNode, type Topology } from './topology.js';

export function uncoveredSlots(topology: Topology): SlotSet {
  return SlotSet.all.minus(slotsOf(primariesOf(topology)));
}

/** The slots that more than one primary claims. */
export function contestedSlots(topology: Topology): SlotSet {
  const ranges = primariesOf(topology).flatMap((node) => node.slots.ranges);
  const overlaps: SlotRange[] = [];
  let reached = -1;
  for (const [first, last] of ranges.sort((a, b) => a[0] - b[0])) {
    if (first <= reached) overlaps.push([first, Math.min(last, reached)]);
    reached = Math.max(reached, last);
  }
  return SlotSet.fromRanges(overlaps);
}

/** The slots that a node has marked MIGRATING or IMPORTING. */
export function openSlotsOf(node: Pick<ClusterNode, 'migrating' | 'importing'>): SlotSet {
  return SlotSet.of([...node.migrating.keys(), ...node.importing.keys()]);
}

/** The slots that any primary has marked. */
export function openSlotsIn(topology: Topology): SlotSet {
  return SlotSet.union(primariesOf(topology).map(openSlotsOf));
}

/** The slots that are open on a primary, or that another primary has marked with this node. */
export function slotsOpenWith(topology: Topology, id: string): SlotSet {
  return SlotSet.union(
    primariesOf(topology).map((node) => {
      if (node.id === id) return openSlotsOf(node);
      const marks = [...node.migrating, ...node.importing];
      return SlotSet.of(marks.filter(([, peer]) => peer === id).map(([slot]) => slot));
    }),
  );
}

/** Whether every slot has an owner that answers. */
export function isWhollyOwned(topology: Topology): boolean {
  return uncoveredSlots(topology).isEmpty && ownersOf(topology).every(isReachable);
}
