import { groupBy } from '../../collections/groups.js';
import { failureDomain } from '../../topology/topology.js';
import type { Placed } from './crowding.js';

/**
 * Splits nodes in two, so that the halves differ by at most one in size, in each zone and on each
 * host. Nodes are paired off within their zones, and again within their hosts. The pairs link up
 * into chains and even rings, whose nodes go to the two halves in turn.
 */
export function halve<N extends Placed>(nodes: readonly N[]): [N[], N[]] {
  const pairings = [pairOff(nodes, failureDomain), pairOff(nodes, (node) => node.address.host)];
  const halves: [N[], N[]] = [[], []];
  const left = new Set(nodes);
  const deal = (node: N | undefined, here: N[], there: N[]): void => {
    if (!node || !left.delete(node)) return;
    here.push(node);
    for (const partners of pairings) deal(partners.get(node), there, here);
  };
  // A chain of odd length has its spare node on the side of its ends.
  const ends = nodes.filter((node) => pairings.some((partners) => !partners.has(node)));
  for (const start of [...ends, ...nodes]) {
    const [first, second] = halves;
    if (first.length <= second.length) deal(start, first, second);
    else deal(start, second, first);
  }
  return halves;
}

function pairOff<N>(nodes: readonly N[], keyOf: (node: N) => string): Map<N, N> {
  const partners = new Map<N, N>();
  for (const group of groupBy(nodes, keyOf).values()) {
    for (const [index, node] of group.entries()) {
      const partner = group[index ^ 1];
      if (partner) partners.set(node, partner);
    }
  }
  return partners;
}
