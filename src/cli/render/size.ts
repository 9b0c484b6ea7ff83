import { sumOf } from '../../collections/totals.js';
import { count } from '../../text/wording.js';
import type { ShardSummary } from '../../topology/summary.js';

/** As in `3 shards, 6 nodes, 1,000 keys`. */
export function describeSize(shards: readonly ShardSummary[]): string {
  const nodes = sumOf(shards, ({ replicas }) => 1 + replicas.length);
  const keys = sumOf(shards, ({ primary }) => primary.keys ?? 0);
  const isPartial = shards.some(({ primary, slotCount }) => !primary.reachable && slotCount > 0);
  return `${count(shards.filter(isShard).length, 'shard')}, ${count(nodes, 'node')}, ${isPartial ? 'at least ' : ''}${count(keys, 'key')}`;
}

// A ghost, or a primary that has been failed over, is listed as a shard and holds nothing.
function isShard({ primary, slotCount }: ShardSummary): boolean {
  return primary.reachable || slotCount > 0;
}
