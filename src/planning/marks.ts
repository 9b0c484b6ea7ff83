import { SlotSet } from '../topology/slots.js';
import { openSlotsOf, primariesOf, type Topology } from '../topology/topology.js';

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
