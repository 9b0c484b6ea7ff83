import { run } from '../../errors/remedy.js';
import { formatDuration } from '../../text/wording.js';
import { DEFAULT_NODE_TIMEOUT_MS, nodeTimeoutOf } from '../../topology/server-traits.js';
import { entryAddress, reachableNodes } from '../../topology/topology.js';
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
      effect:
        'A slow command or a fork can be mistaken for a crash. The failover that follows can lose writes.',
      remedy: run(
        'Raise it',
        'set-timeout',
        entryAddress(topology),
        String(DEFAULT_NODE_TIMEOUT_MS),
      ),
      nodes,
    }),
  ];
}
