import { SlotSet, type SlotRange } from '../topology/slots.js';
import { primariesOf, type Topology } from '../topology/topology.js';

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
