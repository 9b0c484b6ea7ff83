import { addTo } from '../collections/totals.js';
import type { Cluster } from '../connection/cluster.js';
import { countInDatabase } from '../connection/key-counts.js';
import { countKeysOutside } from '../connection/keys-outside.js';
import { accountedSlots, type Evidence, type SlotKeys } from '../diagnosis/evidence.js';
import { RctError } from '../errors/rct-error.js';
import { contestedSlots, openSlotsIn } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import {
  isReachable,
  primariesOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

/** Adds to a snapshot what only counting keys can tell. It changes nothing. */
export async function gatherEvidence(
  cluster: Cluster,
  topology: Topology,
): Promise<Required<Evidence>> {
  // The keys of a job whose slots are not known would look stranded.
  const primaries = primariesOf(topology)
    .filter(isReachable)
    .filter(({ report }) => !report.hasHiddenJob);
  const inDoubt = contestedSlots(topology).plus(openSlotsIn(topology));
  const keyCounts = new Map<string, SlotKeys>();
  const hiddenKeys = new Map<string, number>();
  const uncounted = new Map<string, string>();
  await Promise.all(
    primaries.map(async (node) => {
      try {
        const { counts, hidden } = await countKeys(cluster, node, inDoubt);
        keyCounts.set(node.id, counts);
        if (hidden > 0) hiddenKeys.set(node.id, hidden);
      } catch (error) {
        if (!(error instanceof RctError)) throw error;
        uncounted.set(node.id, error.message);
      }
    }),
  );
  return { topology, keyCounts, hiddenKeys, uncounted };
}

async function countKeys(
  cluster: Cluster,
  node: ReachableNode,
  inDoubt: SlotSet,
): Promise<{ counts: SlotKeys; hidden: number }> {
  const accounted = accountedSlots(node);
  const foreign = SlotSet.all.minus(accounted);
  const counts = new Map<number, number>();
  let hidden = 0;
  for (const database of node.report.info.keysByDatabase.keys()) {
    const connection = cluster.connection(node.id, database);
    // As a rule there are none, and then the foreign slots need not be counted one by one.
    const outside = foreign.isEmpty ? 0 : await countKeysOutside(connection, accounted);
    const strays = outside === 0 ? [] : await countInDatabase(connection, foreign);
    if (strays.length === 0) hidden += Math.max(0, outside ?? 0);
    const doubtful = await countInDatabase(connection, accounted.intersect(inDoubt));
    for (const [slot, keys] of [...strays, ...doubtful]) {
      addTo(counts, slot, keys);
    }
  }
  return { counts, hidden };
}
