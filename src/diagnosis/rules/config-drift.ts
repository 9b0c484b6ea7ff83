import { suggest } from '../../topology/suggest.js';
import {
  isReachable,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { variantsOf } from '../variants.js';

const ELECTIONS = 'Failures are not handled alike on every node.';
const AVAILABILITY = 'In an outage, some nodes serve clients that others refuse.';

/** The settings that should be the same everywhere, each with what a difference does. */
const SETTINGS = {
  'cluster-node-timeout': ELECTIONS,
  'cluster-replica-validity-factor': ELECTIONS,
  'cluster-require-full-coverage': AVAILABILITY,
  'cluster-allow-reads-when-down': AVAILABILITY,
  'min-replicas-to-write': AVAILABILITY,
  'cluster-databases': 'Keys in the higher databases cannot move to every node.',
  'maxmemory-policy': 'What happens to keys when memory is full depends on the node.',
  'proto-max-bulk-len': 'A large value that one node accepts can be refused by another.',
  appendonly: 'Whether writes survive a restart depends on the node.',
};

export function configDrift({ topology }: Evidence): Finding[] {
  const nodes = reachableNodes(topology);
  const everywhere = Object.entries(SETTINGS).flatMap(([name, effect]) => {
    const variants = variantsOf(nodes, (node) => node.report.settings.get(name));
    if (!variants) return [];
    return finding('config-drift', {
      problem: `${name} is ${variants.text}.`,
      effect,
      remedy: remedyFor(name, variants.usual, topology),
      nodes: variants.odd,
    });
  });
  return [...everywhere, ...memoryLimits(topology)];
}

function remedyFor(name: string, value: string, topology: Topology): string {
  if (name === 'cluster-databases')
    return 'Set one value in every configuration file, and restart.';
  return name === 'cluster-node-timeout'
    ? `Set one value: ${suggest(topology, 'set-timeout', value)}`
    : `Set one value, in the configuration files too: ${suggest(topology, 'call', '--', 'CONFIG', 'SET', name, value)}`;
}

/** Shards may differ in size, but the members of one stand in for each other. */
function memoryLimits({ shards }: Topology): Finding[] {
  const limitOf = ({ report }: ReachableNode): string => String(report.info.maxMemory);
  return shards.flatMap(({ primary, replicas }) => {
    const nodes = [primary, ...replicas].filter(isReachable);
    const variants = variantsOf(nodes, limitOf);
    if (!variants) return [];
    return finding('config-drift', {
      problem: `Within one shard, maxmemory is ${variants.text}.`,
      effect: 'A failover changes how much the shard can hold.',
      remedy: 'Give its members one limit, with CONFIG SET maxmemory and in their files.',
      nodes,
      slots: primary.slots,
    });
  });
}
