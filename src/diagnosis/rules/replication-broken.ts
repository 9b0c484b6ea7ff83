import { isSyncing } from '../../topology/replication.js';
import { suggest } from '../../topology/suggest.js';
import {
  isInSync,
  nameOf,
  nameOfId,
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

export function replicationBroken({ topology }: Evidence): Finding[] {
  return reachableNodes(topology).flatMap((node) => {
    if (node.role !== 'replica') return [];
    const primary = topology.byId.get(node.primaryId ?? '');
    const trouble = troubleOf(node, primary, topology);
    if (!trouble) return [];
    return finding('replication-broken', {
      problem: `The replica ${nameOf(node)} ${trouble.clause}.`,
      effect: 'Reads from it are stale, and a failover cannot rely on it.',
      remedy: trouble.remedy,
      nodes: primary ? [node, primary] : [node],
      slots: primary?.slots,
    });
  });
}

function troubleOf(
  node: ReachableNode,
  primary: ClusterNode | undefined,
  topology: Topology,
): { clause: string; remedy: string } | undefined {
  const { primaryId } = node;
  const name = primaryId === undefined ? 'a node' : nameOfId(topology, primaryId);
  if (primary?.role !== 'primary') {
    return {
      clause: `follows ${name}, which is ${primary ? 'itself a replica' : 'not in the cluster'}`,
      remedy: `Give it a primary: ${suggest(topology, 'fix')}`,
    };
  }
  // A primary that is down has a finding of its own, which explains the link.
  if (isInSync(node) || (primary.absence && !primary.slots.isEmpty)) return undefined;
  if (isSyncing(node, topology)) {
    return {
      clause: `is still copying the data of ${name}`,
      remedy: `Wait for it: ${suggest(topology, 'check', '--wait', '10m')}`,
    };
  }
  return {
    clause: `has no link to its primary ${name}`,
    remedy: `Its log says why. Look at masterauth, masteruser, tls-replication and the primary's client-output-buffer-limit, then: ${suggest(topology, 'check', '--wait', '1m')}`,
  };
}
