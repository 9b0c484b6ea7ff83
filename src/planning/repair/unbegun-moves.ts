import { keysIn, type Evidence } from '../../diagnosis/evidence.js';
import { openSlotsIn } from '../../topology/ownership.js';
import { SlotSet } from '../../topology/slots.js';
import { primariesOf } from '../../topology/topology.js';

/** The open slots that only one end of the move has marked, and whose keys are all at their owner. */
export function unbegunMoves(evidence: Evidence): SlotSet {
  const primaries = primariesOf(evidence.topology);
  return SlotSet.of(
    [...openSlotsIn(evidence.topology)].filter((slot) => {
      const owner = primaries.find(({ slots }) => slots.has(slot));
      return primaries.every(
        (node) =>
          node === owner ||
          (!node.slots.has(slot) &&
            !(node.importing.has(slot) && owner?.migrating.has(slot)) &&
            keysIn(evidence, node, SlotSet.of([slot])) === 0),
      );
    }),
  );
}
