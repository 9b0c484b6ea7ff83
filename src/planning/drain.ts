import { refusal } from '../errors/rct-error.js';
import { count, formatBytes } from '../text/wording.js';
import { keyMemory, tightestMember, withMargin } from '../topology/memory.js';
import type { Move } from '../topology/move.js';
import {
  nameOf,
  nodeById,
  primariesOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { movesToCounts } from './transfers.js';

/** Spreads a primary's slots over the other shards: the smallest first, and within their memory. */
export function drainMoves(topology: Topology, id: string): Move[] {
  const drained = nodeById(topology, id);
  if (drained.slots.isEmpty) return [];
  const others = primariesOf(topology).filter((node) => node.id !== id && node.report);
  const serving = others.filter((node) => !node.slots.isEmpty);
  const bytes = withMargin(drained.report ? keyMemory(drained.report.info) : 0);
  const takers = (serving.length > 0 ? serving : others).map((node) => {
    const freeBytes = tightestMember(topology, node)?.freeBytes ?? 0;
    const room = bytes === 0 ? Infinity : Math.floor((freeBytes * drained.slots.size) / bytes);
    return { node, wanted: node.slots.size, most: node.slots.size + Math.max(0, room) };
  });
  for (let left = drained.slots.size, level = 0; left > 0; level++) {
    const open = takers.filter(({ wanted, most }) => wanted < most);
    if (open.length === 0) throw nowhereToDrain(drained, bytes, takers.length);
    level = Math.max(level, Math.min(...open.map(({ wanted }) => wanted)));
    for (const taker of open.filter(({ wanted }) => wanted <= level).slice(0, left)) {
      taker.wanted++;
      left--;
    }
  }
  const counts = takers.map(({ node, wanted }): [ClusterNode, number] => [node, wanted]);
  return movesToCounts(new Map([[drained, 0], ...counts]));
}

function nowhereToDrain(node: ClusterNode, bytes: number, others: number): Error {
  const slots = count(node.slots.size, 'slot');
  return refusal(
    others === 0 ? 'last-primary' : 'no-room',
    others === 0
      ? `No other primary can take the ${slots} of ${nameOf(node)}.`
      : `The other shards lack room for the ${slots} of ${nameOf(node)}, about ${formatBytes(bytes)}.`,
    'Add a primary, or give the other shards more memory, and run the command again.',
  );
}
