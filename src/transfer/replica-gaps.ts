import { losesKeys, unfitToLead, type Unfitness } from '../topology/fitness/index.js';
import type { ReachableNode, Topology } from '../topology/topology.js';

/** Why a replica may lack keys of its primary, although it reports that it is in sync. */
export function gapsOf(topology: Topology, replica: ReachableNode): Unfitness[] {
  // A lack of room costs keys only after a promotion.
  return unfitToLead(topology, replica).filter(
    (cause) => losesKeys(cause) && cause.kind !== 'no-room',
  );
}
