import { usageError } from '../errors/rct-error.js';
import { listOf, quoteInput } from '../errors/wording.js';
import { parseEndpoint, sameAddress, withoutCredentials, type Address } from './address.js';
import { suggest } from './suggest.js';
import { nameOf, shortId, type ClusterNode, type Topology } from './topology.js';

/** Resolves a NODE argument: an address, an ID, or an unambiguous prefix of an ID. */
export function findNode(topology: Topology, name: string): ClusterNode {
  const node = matchNode(topology, name);
  if (node) return node;
  throw usageError(
    'unknown-node',
    `No node of this cluster has the address or ID ${quoteInput(withoutCredentials(name))}.`,
    `List the nodes with: ${suggest(topology, 'info')}`,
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
