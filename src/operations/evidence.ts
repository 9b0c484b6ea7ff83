import type { Cluster } from '../connection/cluster.js';
import { countKeysBySlot } from '../connection/key-counts.js';
import type { Evidence, SlotKeys } from '../diagnosis/evidence.js';
import { contestedSlots } from '../diagnosis/ownership.js';
import { RctError } from '../errors/rct-error.js';
import { SlotSet } from '../topology/slots.js';
import { isReachable, openSlotsOf, primariesOf, type Topology } from '../topology/topology.js';

/** Adds to a snapshot what only further commands can tell. It changes nothing. */
export async function gatherEvidence(
  cluster: Cluster,
  topology: Topology,
): Promise<Required<Evidence>> {
  const primaries = primariesOf(topology).filter(isReachable);
  const inDoubt = SlotSet.union([contestedSlots(topology), ...primaries.map(openSlotsOf)]);
  const keyCounts = new Map<string, SlotKeys>();
  const uncounted = new Map<string, string>();
  await Promise.all(
    primaries.map(async (node) => {
      const slots = SlotSet.all.minus(node.slots).plus(inDoubt);
      try {
        keyCounts.set(node.id, await countKeysBySlot(cluster, node, slots));
      } catch (error) {
        if (!(error instanceof RctError)) throw error;
        uncounted.set(node.id, error.message);
      }
    }),
  );
  return { topology, keyCounts, uncounted, jobs: [] };
}
