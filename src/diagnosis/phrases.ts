import { count, listOf } from '../errors/wording.js';
import type { SlotSet } from '../topology/slots.js';
import { suggest } from '../topology/suggest.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';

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

/** For trouble with placement, which `spread` can mend only where there are enough places. */
export function spreadRemedy(topology: Topology, kind: 'host' | 'zone', hasRoom: boolean): string {
  const lead = hasRoom ? 'Spread the nodes out' : `Add nodes in more ${kind}s, then`;
  return `${lead}: ${suggest(topology, 'spread')}`;
}
