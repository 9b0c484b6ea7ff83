import { sum } from '../collections/totals.js';
import type { Cluster } from '../cluster/cluster.js';
import { countKeysBySlot } from '../cluster/key-counts.js';
import { countStrandedKeys } from '../cluster/count-stranded.js';
import { readClusterInfo, readView } from '../cluster/reads.js';
import { Pending, waitFor, type Patience } from '../connection/wait.js';
import { count } from '../text/wording.js';
import { openSlotsOf } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import { nameOf, type ClusterNode, type ReachableNode } from '../topology/topology.js';

/**
 * Keys that a primary holds in slots that it does not own. If such a slot comes to it, an atomic
 * job would delete them, and a key-by-key move would bring them back to life.
 */
export interface StrandedKeys {
  readonly keys: number;
  /** A clause, as in "10.0.0.1:7000 holds 3 keys in slots 7-9, which it does not own". */
  readonly description: string;
  /** The server is deleting what an atomic job left behind, so they may go by themselves. */
  readonly trimming: boolean;
}

export async function findStrandedKeys(
  cluster: Cluster,
  node: ReachableNode,
  slots: SlotSet,
): Promise<StrandedKeys | undefined> {
  if (slots.isEmpty) return undefined;
  const counts = await countKeysBySlot(cluster, node.id, node.report.info, slots);
  const keys = sum(counts.values());
  const describe = (amount: number, where: string): string =>
    `${nameOf(node)} holds ${count(amount, 'key')} in slots ${where} it does not own`;
  if (keys > 0) {
    const description = describe(keys, `${SlotSet.of(counts.keys()).brief()}, which`);
    return { keys, description, trimming: false };
  }
  // Redis 8.4 and later count nothing in such slots. Only the total gives their keys away.
  const connection = cluster.connection(node.id);
  const state = await readClusterInfo(connection);
  if (!state.has('cluster_slot_migration_active_tasks')) return undefined;
  const { myself: own } = await readView(connection);
  const unlocated = await countStrandedKeys(connection, own.slots.plus(openSlotsOf(own)));
  const busy = ['trim_running', 'tasks'].map((name) => `cluster_slot_migration_active_${name}`);
  const trimming = busy.some((name) => Number(state.get(name)) > 0);
  return unlocated
    ? { keys: unlocated, description: describe(unlocated, 'that'), trimming }
    : undefined;
}

/**
 * A primary that gives up its last slot may become a replica, and drop all that it still holds.
 * Gives the slots in which this source must then have no keys: none, if it keeps a slot.
 */
export function slotsAtRisk(source: ClusterNode, leaving: SlotSet): SlotSet {
  if (source.slots.isEmpty || !source.slots.minus(leaving).isEmpty) return SlotSet.none;
  return SlotSet.all.minus(source.slots).minus(openSlotsOf(source));
}

export async function awaitNoStrandedKeys(
  node: ReachableNode,
  slots: SlotSet,
  context: Patience & { readonly cluster: Cluster },
): Promise<void> {
  await waitFor('stranded keys to go', context, async () => {
    const found = await findStrandedKeys(context.cluster, node, slots);
    return !found || new Pending(found.description, { progress: { gone: -found.keys } });
  });
}
