import { uncoveredSlots } from '../../topology/ownership.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { suggest } from '../../topology/suggest.js';
import { reachableNodes, type Topology } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { subject } from '../phrases.js';

export function clusterDown({ topology }: Evidence): Finding[] {
  const reachable = reachableNodes(topology);
  const down = reachable.filter((node) => !node.report.clusterOk);
  if (down.length === 0) return [];
  const everywhere = down.length === reachable.length;
  const who =
    everywhere && down.length > 1
      ? 'Every node that answers reports'
      : subject(down, 'reports', 'report');
  return [
    finding('cluster-down', {
      problem: `${who} that the cluster is down.`,
      effect: `Clients ${everywhere ? '' : 'there '}get CLUSTERDOWN errors.`,
      remedy: remedyFor(topology),
      nodes: down,
      slots: everywhere ? SlotSet.all : slotsOf(down),
    }),
  ];
}

function remedyFor(topology: Topology): string {
  if (topology.nodes.some((node) => node.absence && !node.slots.isEmpty)) {
    return `Bring back the primaries that do not answer. Failing that: ${suggest(topology, 'fix')}`;
  }
  if (!uncoveredSlots(topology).isEmpty) return 'Give every slot an owner; see uncovered-slots.';
  return `A node that has just started needs a few seconds. If it lasts, check that the nodes reach each other's bus ports: ${suggest(topology, 'check', '--wait', '30s')}`;
}
