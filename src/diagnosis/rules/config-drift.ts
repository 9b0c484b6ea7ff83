import { run, type Remedy } from '../../errors/remedy.js';
import {
  entryAddress,
  isReachable,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { variantsOf } from '../variants.js';

const ELECTIONS = 'The nodes do not all react to a failure in the same way.';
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

function remedyFor(name: string, value: string, topology: Topology): Remedy {
  if (name === 'cluster-databases')
    return 'Set the same value in every configuration file, and restart the nodes.';
  return name === 'cluster-node-timeout'
    ? run('Set the same value on every node', 'set-timeout', entryAddress(topology), value)
    : run(
        'Put the same value in every configuration file, and set it on the running nodes',
        'call',
        entryAddress(topology),
        '--',
        'CONFIG',
        'SET',
        name,
        value,
      );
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
      remedy:
        'Give all its members the same maxmemory, with CONFIG SET and in their configuration files.',
      nodes,
      slots: primary.slots,
    });
  });
}
