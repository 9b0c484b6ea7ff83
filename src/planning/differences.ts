import { formatBytes, listOf } from '../text/wording.js';
import { releaseOf } from '../topology/server-traits.js';
import {
  isReachable,
  nameOf,
  nodeById,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

// These say where a node is, or how large it is. Names with "slave" are aliases of others.
const OWN_SETTING = /^(.*port|cluster-announce-.*|cluster-config-file|maxmemory)$/;

type Trait = (node: ReachableNode) => string | undefined;

/** Where a new member's version or settings match none of its peers'. */
export function newcomerDifferences(topology: Topology, id: string): string[] {
  const node = nodeById(topology, id);
  if (!isReachable(node)) return [];
  const others = reachableNodes(topology).filter((other) => other !== node);
  const compare = (name: string, trait: Trait, effect: string, peers = others): string[] => {
    const [own, theirs] = [trait(node), new Set(peers.flatMap((peer) => trait(peer) ?? []))];
    if (own === undefined || theirs.size === 0 || theirs.has(own)) return [];
    const where = peers.length === 1 && peers[0] ? nameOf(peers[0]) : 'its peers';
    return [
      `${name} is ${own} on ${nameOf(node)}, but ${listOf([...theirs])} on ${where}. ${effect}`.trim(),
    ];
  };
  return [
    ...compare(
      'The server version',
      ({ report: { info } }) => releaseOf(info),
      'Keys and syncs may not pass from a newer server to an older one, or between Redis and Valkey.',
    ),
    ...[...node.report.settings.keys()]
      .filter((name) => !OWN_SETTING.test(name) && !name.includes('slave'))
      .sort()
      .flatMap((name) => compare(name, ({ report }) => report.settings.get(name), '')),
    ...compare(
      'maxmemory',
      ({ report: { info } }) => (info.maxMemory === 0 ? 'unlimited' : formatBytes(info.maxMemory)),
      'The nodes cannot hold the same amount of data.',
      node.role === 'replica' ? others.filter((other) => other.id === node.primaryId) : others,
    ),
  ];
}
