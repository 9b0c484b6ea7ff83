import { formatDuration } from '../../errors/wording.js';
import { reachableNodes, type ReachableNode } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { namesOf, suggest } from '../phrases.js';

export const LOWEST_SAFE_MS = 2000;
const SERVER_DEFAULT_MS = 15_000;

export function lowNodeTimeout({ topology }: Evidence): Finding[] {
  const nodes = reachableNodes(topology).filter((node) => timeoutOf(node) < LOWEST_SAFE_MS);
  if (nodes.length === 0) return [];
  const lowest = formatDuration(Math.min(...nodes.map(timeoutOf)));
  return [
    finding('low-node-timeout', {
      problem: `cluster-node-timeout is as low as ${lowest} on ${namesOf(nodes)}.`,
      effect: 'A slow command or a fork can pass for a crash, and the failover can lose writes.',
      remedy: `Raise it: ${suggest(topology, 'set-timeout', String(SERVER_DEFAULT_MS))}`,
      nodes,
    }),
  ];
}

function timeoutOf({ report }: ReachableNode): number {
  return Number(report.settings.get('cluster-node-timeout') ?? SERVER_DEFAULT_MS);
}
