import { sumOf } from '../../collections/totals.js';
import { run } from '../../errors/remedy.js';
import { formatBytes } from '../../text/wording.js';
import { freeMemory } from '../../topology/memory.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  ownersOf,
  reachableNodes,
  shardOf,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

const HIGH_SHARE = 0.85;

export function memoryPressure({ topology }: Evidence): Finding[] {
  return reachableNodes(topology).flatMap((node) => {
    const { maxMemory, evictionPolicy } = node.report.info;
    const used = usedBy(node);
    if (maxMemory === 0 || used < maxMemory * HIGH_SHARE) return [];
    const isPrimary = node.role === 'primary';
    const consequence =
      evictionPolicy === 'noeviction' ? 'refuses writes' : `evicts keys (${evictionPolicy})`;
    return finding('memory-pressure', {
      problem: `${nameOf(node)} uses ${formatBytes(used)}, ${Math.round((100 * used) / maxMemory)}% of its maxmemory of ${formatBytes(maxMemory)}.`,
      effect: `${isPrimary ? 'At' : 'Once it is a primary and at'} the limit, it ${consequence}.`,
      remedy: wouldEvenOut(topology, node)
        ? run(
            'Raise its maxmemory, or even out the data',
            'rebalance',
            entryAddress(topology),
            '--by',
            'memory',
          )
        : 'Raise its maxmemory, delete keys, or add a shard.',
      nodes: [node],
      slots: (isPrimary ? node : topology.byId.get(node.primaryId ?? ''))?.slots,
    });
  });
}

function usedBy({ report: { info } }: ReachableNode): number {
  return info.maxMemory > 0 ? info.maxMemory - freeMemory(info) : info.usedMemory;
}

/** With an even share of the data, neither this node nor any primary would be short of memory. */
function wouldEvenOut(topology: Topology, node: ReachableNode): boolean {
  const owners = ownersOf(topology).filter(isReachable);
  const primary = owners.find((owner) => owner === shardOf(topology, node)?.primary);
  if (!primary) return false;
  const share = sumOf(owners, usedBy) / owners.length;
  const isRoomy = (one: ReachableNode, used: number): boolean =>
    one.report.info.maxMemory === 0 || used < one.report.info.maxMemory * HIGH_SHARE;
  const relief = usedBy(primary) - share;
  return isRoomy(node, usedBy(node) - relief) && owners.every((owner) => isRoomy(owner, share));
}
