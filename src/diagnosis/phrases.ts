import { count, listOf, shellWord } from '../errors/wording.js';
import type { SlotSet } from '../topology/slots.js';
import { entryAddress, nameOf, type ClusterNode, type Topology } from '../topology/topology.js';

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

/** A command to paste, aimed at the address that worked this time. */
export function suggest(topology: Topology, command: string, ...rest: string[]): string {
  return `rct ${command} ${[entryAddress(topology), ...rest].map(shellWord).join(' ')}`;
}

/** For trouble with placement, which `spread` can mend only where there are enough places. */
export function spreadRemedy(topology: Topology, kind: 'host' | 'zone', hasRoom: boolean): string {
  const lead = hasRoom ? 'Spread the nodes out' : `Add nodes in more ${kind}s, then`;
  return `${lead}: ${suggest(topology, 'spread')}`;
}
