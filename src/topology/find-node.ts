import { isIP } from 'node:net';
import { distance } from 'fastest-levenshtein';
import { usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { listOf, quoteInput } from '../text/wording.js';
import {
  formatAddress,
  parseEndpoint,
  sameAddress,
  withoutCredentials,
  type Address,
} from './address.js';
import { entryAddress, nameOf, shortId, type ClusterNode, type Topology } from './topology.js';

// Two swapped digits are two edits.
const MOST_EDITS = 2;
// A shorter start of an ID is near to any other by chance.
const SHORTEST_ID = 6;

/** Resolves a NODE argument: an address, an ID, or an unambiguous prefix of an ID. */
export function findNode(topology: Topology, name: string): ClusterNode {
  const node = matchNode(topology, name);
  if (node) return node;
  throw usageError(
    'unknown-node',
    [
      `No node of this cluster has the address or ID ${quoteInput(withoutCredentials(name))}.`,
      ...describeNearMisses(topology, name),
    ].join(' '),
    run('To list the nodes', 'info', entryAddress(topology)),
  );
}

/** The same, but a node that is not there is no error. */
export function matchNode(topology: Topology, name: string): ClusterNode | undefined {
  const text = name.trim().toLowerCase();
  const matches = looksLikeId(text)
    ? topology.nodes.filter((node) => node.id.startsWith(text))
    : nodesAt(topology, parseEndpoint(name));
  if (matches.length <= 1) return matches[0];
  const names = matches.map((node) => `${shortId(node.id)} (${nameOf(node)})`);
  throw usageError(
    'ambiguous-node',
    `${quoteInput(withoutCredentials(name))} could be ${listOf(names)}.`,
    'Name the node by a longer part of its ID.',
  );
}

export function looksLikeId(name: string): boolean {
  return /^[\da-f]{1,40}$/i.test(name.trim());
}

/** Several nodes can share an address, when one has replaced another there. */
export function nodesAt(topology: Topology, address: Address): ClusterNode[] {
  return topology.nodes.filter(
    (node) =>
      sameAddress(node.address, address) ||
      (node.hostname === address.host && node.address.port === address.port) ||
      (node.report !== undefined && sameAddress(node.report.reachedAt, address)),
  );
}

/** A sentence on the members that may have been meant by a name that matches none, if any. */
export function describeNearMisses(topology: Topology, name: string): string[] {
  const near = nearMisses(topology, name).map((node) => `${nameOf(node)} (${shortId(node.id)})`);
  if (near.length === 0) return [];
  const lead =
    near.length === 1 ? 'A member with a similar name is' : 'Members with similar names are';
  return [`${lead} ${listOf(near)}.`];
}

function nearMisses({ nodes }: Topology, name: string): ClusterNode[] {
  const text = name.trim().toLowerCase();
  const editsTo = ({ id, address, hostname, report }: ClusterNode): number => {
    if (looksLikeId(text)) {
      if (text === String(address.port)) return 0;
      return text.length < SHORTEST_ID ? Infinity : distance(text, id.slice(0, text.length));
    }
    const typed = parseEndpoint(name);
    const spellings = [address, { ...address, host: hostname ?? '' }, report?.reachedAt ?? address];
    const edits = spellings.map((known) => distance(formatAddress(typed), formatAddress(known)));
    // The port was left out, or is far off.
    const isSameHost = spellings.some(({ host }) => host === typed.host);
    // Any member may stand behind a DNS name.
    const byPort = isIP(typed.host) ? Infinity : 1 + distance(`${typed.port}`, `${address.port}`);
    return Math.min(...edits, byPort, isSameHost ? MOST_EDITS : Infinity);
  };
  const edits = nodes.map(editsTo);
  const fewest = Math.min(MOST_EDITS, ...edits);
  return nodes.filter((_, index) => edits[index] === fewest);
}
