import { formatDuration } from '../../errors/wording.js';
import { DEFAULT_NODE_TIMEOUT_MS, nodeTimeoutOf } from '../../topology/server-traits.js';
import { suggest } from '../../topology/suggest.js';
import { reachableNodes } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { namesOf } from '../phrases.js';

export const LOWEST_SAFE_MS = 2000;

export function lowNodeTimeout({ topology }: Evidence): Finding[] {
  const nodes = reachableNodes(topology).filter((node) => nodeTimeoutOf(node) < LOWEST_SAFE_MS);
  if (nodes.length === 0) return [];
  const lowest = formatDuration(Math.min(...nodes.map(nodeTimeoutOf)));
  return [
    finding('low-node-timeout', {
      problem: `cluster-node-timeout is as low as ${lowest} on ${namesOf(nodes)}.`,
      effect: 'A slow command or a fork can pass for a crash, and the failover can lose writes.',
      remedy: `Raise it: ${suggest(topology, 'set-timeout', String(DEFAULT_NODE_TIMEOUT_MS))}`,
      nodes,
    }),
  ];
}
