import { run, type Remedy } from '../errors/remedy.js';
import { count, listOf } from '../text/wording.js';
import { formatAddress } from '../topology/address.js';
import type { SlotSet } from '../topology/slots.js';
import {
  entryAddress,
  nameOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { wrongPeerAddresses } from '../topology/wrong-addresses.js';

/** `slot 7`, or `100 slots (0-99)`. */
export function slotsPhrase(slots: SlotSet): string {
  return slots.size === 1
    ? `slot ${slots.brief()}`
    : `${count(slots.size, 'slot')} (${slots.brief()})`;
}

export function namesOf(nodes: readonly ClusterNode[]): string {
  return listOf(nodes.map(nameOf), 3);
}

/** The names, and then the verb in the form that their number asks for. */
export function subject(nodes: readonly ClusterNode[], singular: string, plural: string): string {
  return `${namesOf(nodes)} ${nodes.length === 1 ? singular : plural}`;
}

const seedLists = new WeakMap<Topology, string>();

/** The fix command. A node that its peers have lost is found only at the address that worked. */
export function runFix(reason: string, topology: Topology, ...flags: string[]): Remedy {
  let seeds = seedLists.get(topology);
  if (seeds === undefined) {
    const lost = wrongPeerAddresses(topology).map(({ subject: node }) => node.report.reachedAt);
    seeds = [...new Set([entryAddress(topology), ...lost.map(formatAddress)])].join(',');
    seedLists.set(topology, seeds);
  }
  return run(reason, 'fix', seeds, ...flags);
}

/** add-node for a member, which copies to it the functions and ACL users that it lacks. */
export function addAgain(
  reason: string,
  topology: Topology,
  node: ClusterNode,
  ...flags: string[]
): Remedy {
  const other = reachableNodes(topology).find(({ id }) => id !== node.id);
  const entry = topology.entryId === node.id && other ? nameOf(other) : entryAddress(topology);
  const role = node.role === 'replica' ? ['--replica'] : [];
  return run(reason, 'add-node', nameOf(node), entry, ...role, ...flags);
}
