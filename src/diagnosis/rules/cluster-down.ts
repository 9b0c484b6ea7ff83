import { run, type Remedy } from '../../errors/remedy.js';
import { uncoveredSlots } from '../../topology/ownership.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { entryAddress, reachableNodes, type Topology } from '../../topology/topology.js';
import { wrongPeerAddresses } from '../../topology/wrong-addresses.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, subject } from '../phrases.js';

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

function remedyFor(topology: Topology): Remedy {
  if (wrongPeerAddresses(topology).length > 0)
    return runFix('To give every node the right addresses', topology);
  if (topology.nodes.some((node) => node.absence && !node.slots.isEmpty)) {
    return 'Bring back the primaries that do not answer, or replace them. The finding node-unreachable says how.';
  }
  if (!uncoveredSlots(topology).isEmpty)
    return 'Give every slot an owner. The finding uncovered-slots says how.';
  return run(
    `A node that has just started needs a few seconds. If the cluster stays down, check that the nodes can reach each other's cluster bus ports. To wait for the cluster`,
    'check',
    entryAddress(topology),
    '--wait',
    '30s',
  );
}
