import { keysIn, type Evidence } from '../../diagnosis/evidence.js';
import { SlotSet } from '../../topology/slots.js';
import { primariesOf } from '../../topology/topology.js';

/** The slots that their owner marks as migrating, and of which no other primary has a trace. */
export function unbegunMoves(evidence: Evidence): SlotSet {
  const primaries = primariesOf(evidence.topology);
  return SlotSet.of(
    primaries.flatMap((owner) =>
      [...owner.migrating.keys()].filter((slot) => {
        const one = SlotSet.of([slot]);
        return primaries.every(
          (node) =>
            node === owner ||
            (!node.slots.has(slot) &&
              !node.importing.has(slot) &&
              keysIn(evidence, node, one) === 0),
        );
      }),
    ),
  );
}
