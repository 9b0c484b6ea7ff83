import { SlotSet } from '../topology/slots.js';
import { openSlotsOf, type ClusterNode, type Topology } from '../topology/topology.js';

/** Keys by slot, in all databases. Empty slots are left out. */
export type SlotKeys = ReadonlyMap<number, number>;

/** An atomic migration that a node has not finished. */
export interface RunningJob {
  readonly nodeId: string;
  readonly slots: SlotSet;
  /** As the server spells it. */
  readonly state: string;
}

/** All that a diagnosis rests on. With the topology alone, keys are not judged. */
export interface Evidence {
  readonly topology: Topology;
  /** By the ID of a primary: its keys in the slots that are open, or that are not its alone. */
  readonly keyCounts?: ReadonlyMap<string, SlotKeys>;
  /** By the ID of a primary whose keys could not be counted: why not. */
  readonly uncounted?: ReadonlyMap<string, string>;
  readonly jobs?: readonly RunningJob[];
}

/** The keys that a node holds in these slots. */
export function keysIn({ keyCounts }: Evidence, node: ClusterNode, slots: SlotSet): number {
  const counts = keyCounts?.get(node.id);
  let keys = 0;
  if (counts?.size) for (const slot of slots) keys += counts.get(slot) ?? 0;
  return keys;
}

/** The slots in which a primary holds keys that it neither owns nor is moving. */
export function strandedSlots({ keyCounts, jobs = [] }: Evidence, node: ClusterNode): SlotSet {
  const counts = keyCounts?.get(node.id);
  if (!counts?.size) return SlotSet.none;
  const moving = jobs.filter((job) => job.nodeId === node.id).map((job) => job.slots);
  return SlotSet.of(counts.keys()).minus(SlotSet.union([node.slots, openSlotsOf(node), ...moving]));
}
