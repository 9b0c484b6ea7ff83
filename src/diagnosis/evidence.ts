import type { Setups } from '../topology/node-setup.js';
import { openSlotsOf } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import type { ClusterNode, Topology } from '../topology/topology.js';

/** Keys by slot, in all databases. Empty slots are left out. */
export type SlotKeys = ReadonlyMap<number, number>;

/** All that a diagnosis rests on. With the topology alone, keys are not judged. */
export interface Evidence {
  readonly topology: Topology;
  /** By the ID of a primary: its keys in the slots that are open, or that are not its alone. */
  readonly keyCounts?: ReadonlyMap<string, SlotKeys>;
  /** By the ID of a primary: stranded keys whose slots the server does not tell. */
  readonly strandedInUnknownSlots?: ReadonlyMap<string, number>;
  /** By the ID of a primary whose keys could not be counted: why not. */
  readonly uncounted?: ReadonlyMap<string, string>;
  /** The IDs of the nodes that do not answer at the address that they give for themselves. */
  readonly notAtOwnAddress?: ReadonlySet<string>;
  /** What `spread` would make of the cluster. Without it, that command is not recommended. */
  readonly afterSpread?: Topology;
  /** Without these, ACL users and search indexes are not judged. */
  readonly setups?: Setups;
}

/** A topology with its keys counted. */
export type KeyEvidence = Required<Omit<Evidence, 'setups' | 'afterSpread'>>;

/** The keys that a node holds in these slots. */
export function keysIn({ keyCounts }: Evidence, node: ClusterNode, slots: SlotSet): number {
  const counts = keyCounts?.get(node.id);
  let keys = 0;
  if (counts?.size) for (const slot of slots) keys += counts.get(slot) ?? 0;
  return keys;
}

/** The slots in which a primary has reason to hold keys: it owns them, or is moving them. */
export function accountedSlots(node: ClusterNode): SlotSet {
  const moving = (node.report?.jobs ?? []).map(({ slots }) => slots);
  return SlotSet.union([node.slots, openSlotsOf(node), ...moving]);
}

/** The slots in which a primary holds keys for no such reason. */
export function strandedSlots({ keyCounts }: Evidence, node: ClusterNode): SlotSet {
  const counts = keyCounts?.get(node.id);
  return counts?.size ? SlotSet.of(counts.keys()).minus(accountedSlots(node)) : SlotSet.none;
}
