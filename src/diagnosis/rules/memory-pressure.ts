import { formatBytes } from '../../errors/wording.js';
import { freeMemory } from '../../topology/memory.js';
import { suggest } from '../../topology/suggest.js';
import { nameOf, reachableNodes } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

const HIGH_SHARE = 0.85;

export function memoryPressure({ topology }: Evidence): Finding[] {
  return reachableNodes(topology).flatMap((node) => {
    const { maxMemory, evictionPolicy } = node.report.info;
    const used = maxMemory - freeMemory(node.report.info);
    if (maxMemory === 0 || used < maxMemory * HIGH_SHARE) return [];
    const isPrimary = node.role === 'primary';
    const consequence =
      evictionPolicy === 'noeviction' ? 'refuses writes' : `evicts keys (${evictionPolicy})`;
    return finding('memory-pressure', {
      problem: `${nameOf(node)} uses ${formatBytes(used)}, ${Math.round((100 * used) / maxMemory)}% of its maxmemory of ${formatBytes(maxMemory)}.`,
      effect: `${isPrimary ? 'At' : 'Once it is a primary and at'} the limit, it ${consequence}.`,
      remedy: `Raise maxmemory, add a shard, or even out the data: ${suggest(topology, 'rebalance', '--by', 'memory')}`,
      nodes: [node],
      slots: (isPrimary ? node : topology.byId.get(node.primaryId ?? ''))?.slots,
    });
  });
}
