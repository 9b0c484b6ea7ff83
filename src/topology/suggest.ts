import { shellWord } from '../errors/wording.js';
import { formatAddress } from './address.js';
import { reachableNodes, type Topology } from './topology.js';

/** The ADDRESS for a command that we suggest: the one that worked this time. */
export function entryAddress(topology: Topology): string {
  const entry = topology.byId.get(topology.entryId)?.report ?? reachableNodes(topology)[0]?.report;
  return entry ? formatAddress(entry.reachedAt) : 'ADDRESS';
}

/** A command to paste, aimed at the address that worked this time. */
export function suggest(topology: Topology, command: string, ...rest: string[]): string {
  return `rct ${command} ${[entryAddress(topology), ...rest].map(shellWord).join(' ')}`;
}

/** The same for add-node, whose new node comes before the address. */
export function suggestAdding(topology: Topology, ...flags: string[]): string {
  return `rct add-node NEW ${[entryAddress(topology), ...flags].map(shellWord).join(' ')}`;
}
