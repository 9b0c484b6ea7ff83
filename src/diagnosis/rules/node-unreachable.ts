import { BUSY_REMEDY, isGhost } from '../../topology/presence.js';
import { suggest } from '../../topology/suggest.js';
import {
  isReachable,
  nameOf,
  nameOfId,
  shortId,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsPhrase } from '../phrases.js';

export function nodeUnreachable({ topology }: Evidence): Finding[] {
  const heirs = new Map(
    topology.shards.map(({ primary, replicas }) => [primary.id, replicas.find(isReachable)]),
  );
  return topology.nodes.flatMap((node) => {
    if (!node.absence || isGhost(node)) return [];
    const role =
      node.role === 'replica'
        ? `a replica of ${nameOfId(topology, node.primaryId ?? '')}`
        : `a primary with ${node.slots.isEmpty ? 'no slots' : slotsPhrase(node.slots)}`;
    const heir = heirs.get(node.id);
    return finding('node-unreachable', {
      problem: `${nameOf(node)}, ${role}, ${node.absence.detail}.`,
      effect: effectOf(node, heir),
      remedy: remedyFor(node, heir, topology),
      nodes: [node],
      slots: node.slots,
    });
  });
}

function effectOf(node: ClusterNode, heir: ClusterNode | undefined): string {
  if (node.role === 'replica') return 'Its shard has one copy fewer to fail over to.';
  if (node.slots.isEmpty) return 'Clients do not need it.';
  if (!node.failed) {
    return 'Its peers have not marked it as failed, so it may still serve clients that can reach it.';
  }
  return heir
    ? 'Clients cannot use those slots until a replica takes over.'
    : 'Clients cannot use those slots, and no replica is there to take over.';
}

function remedyFor(node: ClusterNode, heir: ClusterNode | undefined, topology: Topology): string {
  const reason = node.absence?.reason;
  if (reason === 'auth' || reason === 'denied') {
    return 'Give the user the same password and permissions on every node.';
  }
  if (reason === 'tls')
    return 'Check its certificate against --cacert, and its name against --sni.';
  if (reason === 'busy') return BUSY_REMEDY;
  if (reason === 'loading') {
    return `Wait until it has loaded: ${suggest(topology, 'check', '--wait', '10m')}`;
  }
  const first = node.failed ? 'Start it again.' : 'Start it again or, behind NAT, use --map.';
  if (node.slots.isEmpty) {
    return `${first} If it is gone for good: ${suggest(topology, 'del-node', shortId(node.id))}`;
  }
  return heir
    ? `${first} If it is down and no replica takes over: ${suggest(topology, 'fix')}`
    : `${first} If its data is gone for good: ${suggest(topology, 'fix', '--accept-data-loss')}`;
}
