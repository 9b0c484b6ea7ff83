import { addTo } from '../collections/totals.js';
import type { Cluster } from './cluster.js';
import { countInDatabase } from './key-counts.js';
import { countStrandedKeys } from './count-stranded.js';
import { accountedSlots, type KeyEvidence, type SlotKeys } from '../diagnosis/evidence.js';
import { RctError } from '../errors/rct-error.js';
import { contestedSlots, openSlotsIn } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import {
  isReachable,
  primariesOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { listsItselfElsewhere } from '../topology/wrong-addresses.js';
import { isReport } from './report.js';

/** Adds to a snapshot what only counting keys and dialling addresses can tell. It changes nothing. */
export async function gatherEvidence(cluster: Cluster, topology: Topology): Promise<KeyEvidence> {
  // The keys of a job whose slots are not known would look stranded.
  const primaries = primariesOf(topology)
    .filter(isReachable)
    .filter(({ report }) => !report.hasHiddenJob);
  const inDoubt = contestedSlots(topology).plus(openSlotsIn(topology));
  const keyCounts = new Map<string, SlotKeys>();
  const strandedInUnknownSlots = new Map<string, number>();
  const uncounted = new Map<string, string>();
  await Promise.all(
    primaries.map(async (node) => {
      try {
        const { counts, unlocated } = await countKeys(cluster, node, inDoubt);
        keyCounts.set(node.id, counts);
        if (unlocated > 0) strandedInUnknownSlots.set(node.id, unlocated);
      } catch (error) {
        if (!(error instanceof RctError)) throw error;
        uncounted.set(node.id, error.message);
      }
    }),
  );
  const notAtOwnAddress = await findNotAtOwnAddress(cluster, topology);
  return { topology, keyCounts, strandedInUnknownSlots, uncounted, notAtOwnAddress };
}

async function findNotAtOwnAddress(cluster: Cluster, topology: Topology): Promise<Set<string>> {
  const suspects = reachableNodes(topology).filter(listsItselfElsewhere);
  const found = await Promise.all(
    suspects.map(async ({ id, report }) => {
      const there = await cluster.probe(report.view.myself.address);
      return isReport(there) && there.view.myself.id === id ? [] : [id];
    }),
  );
  return new Set(found.flat());
}

async function countKeys(
  cluster: Cluster,
  node: ReachableNode,
  inDoubt: SlotSet,
): Promise<{ counts: SlotKeys; unlocated: number }> {
  const accounted = accountedSlots(node);
  const foreign = SlotSet.all.minus(accounted);
  const counts = new Map<number, number>();
  let unlocated = 0;
  for (const database of node.report.info.keysByDatabase.keys()) {
    const connection = cluster.connection(node.id, database);
    // As a rule there are none, and then the foreign slots need not be counted one by one.
    const stranded = foreign.isEmpty ? 0 : await countStrandedKeys(connection, accounted);
    const located = stranded === 0 ? [] : await countInDatabase(connection, foreign);
    if (located.length === 0) unlocated += Math.max(0, stranded ?? 0);
    const doubtful = await countInDatabase(connection, accounted.intersect(inDoubt));
    for (const [slot, keys] of [...located, ...doubtful]) {
      addTo(counts, slot, keys);
    }
  }
  return { counts, unlocated };
}
