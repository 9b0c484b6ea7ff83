import { run, type Remedies } from '../../errors/remedy.js';
import { describeUnfitness, remedyFor, unfitToSync } from '../../topology/fitness/index.js';
import { isSyncing } from '../../topology/replication.js';
import {
  entryAddress,
  isInSync,
  isReachable,
  nameOf,
  nameOfId,
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { wrongSourceOf } from '../../topology/wrong-addresses.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix } from '../phrases.js';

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
): { clause: string; remedy: Remedies } | undefined {
  const { primaryId } = node;
  const name = primaryId === undefined ? 'a node' : nameOfId(topology, primaryId);
  if (primary?.role !== 'primary') {
    return {
      clause: `follows ${name}, which is ${primary ? 'itself a replica' : 'not in the cluster'}`,
      remedy: runFix('To give the replica a primary', topology),
    };
  }
  // A primary that is down has a finding of its own, which explains the link.
  if (isInSync(node) || (primary.absence && !primary.slots.isEmpty)) return undefined;
  const source = wrongSourceOf(topology, node);
  if (source) {
    return {
      clause: `looks for its primary ${name} at ${source.recorded}`,
      remedy: runFix('To give every node the right addresses', topology),
    };
  }
  const [cause] = isReachable(primary) ? unfitToSync(node, primary) : [];
  if (cause) {
    return {
      clause: `cannot sync from ${name}: ${describeUnfitness(cause)}`,
      remedy: remedyFor(cause),
    };
  }
  if (isSyncing(node, topology)) {
    return {
      clause: `is still copying the data of ${name}`,
      remedy: run('To wait until it is in sync', 'check', entryAddress(topology), '--wait', '10m'),
    };
  }
  return {
    clause: `has no link to its primary ${name}`,
    remedy: run(
      `The replica's log says why. Check masterauth, masteruser, tls-replication, and the primary's protected-mode and client-output-buffer-limit. Then wait until it is in sync`,
      'check',
      entryAddress(topology),
      '--wait',
      '1m',
    ),
  };
}
