import { isSuspected, type NodeLine } from '../topology/cluster-nodes.js';
import { isGoneForGood } from '../topology/presence.js';
import type { ServerInfo } from '../topology/server-info.js';
import { nodeTimeoutOf } from '../topology/server-traits.js';
import { slotsOf } from '../topology/slots.js';
import {
  isReachable,
  ownersOf,
  replicasOf,
  topologyOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

// Who could replace a primary, and what it would then hold.

// The default repl-ping-replica-period, which a server adds to the age that it allows.
const PING_PERIOD_MS = 10_000;

/** Most of the voters that answer have flagged it as failed, or it has left. */
export function isAgreedDead(topology: Topology, node: ClusterNode): boolean {
  if (!node.failed) return isGoneForGood(node);
  const voters = ownersOf(topology).filter(isReachable);
  const agreeing = voters.filter((voter) => lineOf(node, voter)?.flags.includes('fail'));
  return isGoneForGood(node) || 2 * agreeing.length > voters.length;
}

/** Whether a replica in this state would stand for election if its primary failed now. */
export function standsForElection(replica: ReachableNode, info: ServerInfo): boolean {
  const { view, settings } = replica.report;
  if (view.myself.flags.includes('nofailover')) return false;
  const factor = Number(settings.get('cluster-replica-validity-factor') ?? 10);
  const oldestMs = PING_PERIOD_MS + (factor + 1) * nodeTimeoutOf(replica);
  return factor === 0 || (info.linkDownSeconds ?? 0) * 1000 <= oldestMs;
}

/** One of its replicas has lost it, or enough voters may have to call an election. */
export function mayBeReplaced(topology: Topology, primary: ClusterNode): boolean {
  const replicas = replicasOf(topology, primary).filter((node) => !isAgreedDead(topology, node));
  const suspects = (viewer: ClusterNode): boolean => {
    const line = lineOf(primary, viewer);
    return line !== undefined && isSuspected(line);
  };
  const voters = ownersOf(topology);
  const against = voters.filter(suspects).length;
  const unheard = voters.filter((voter) => !voter.report && !voter.failed).length;
  const isOutvoted = against > 0 && 2 * (against + unheard) > voters.length;
  return replicas.length > 0 && (isOutvoted || replicas.some(suspects));
}

/** Whether a node has applied all that a primary had written when it gave the INFO `written`. */
export function hasApplied(node: ServerInfo, written: ServerInfo): boolean {
  const { replicationId, replicationOffset } = written;
  if (node.replicationId === replicationId) return node.replicationOffset >= replicationOffset;
  return (
    node.forkedFrom?.id === replicationId && (node.forkedFrom?.offset ?? 0) > replicationOffset
  );
}

/**
 * A primary that is cut off from all its peers never hears that it was replaced, and still tells
 * rct that it leads. This takes its peers' word over its own, unless a claim has raised its epoch as
 * high as the heir's: then it may win its shard back, and the heir would drop what it was given.
 */
export function withoutReplaced(topology: Topology): Topology {
  if (!topology.nodes.some(({ failed, report }) => failed && report)) return topology;
  const nodes = topology.nodes.map((node): ClusterNode => {
    const heirs = ownersOf(topology).filter(
      (heir) =>
        isHeirOf(node, heir) &&
        heir.slots.overlaps(node.slots) &&
        heir.configEpoch > node.configEpoch,
    );
    if (heirs.length === 0 || !isAgreedDead(topology, node)) return node;
    const absence = { reason: 'timeout', detail: 'is cut off, and has been replaced' } as const;
    return { ...node, report: undefined, absence, slots: node.slots.minus(slotsOf(heirs)) };
  });
  return topologyOf(nodes, topology.entryId);
}

/** It was promoted while it followed that node. */
export function isHeirOf({ report }: ClusterNode, heir: ClusterNode): boolean {
  const forkedFrom = heir.report?.info.forkedFrom;
  return forkedFrom !== undefined && forkedFrom.id === report?.info.replicationId;
}

function lineOf(subject: ClusterNode, viewer: ClusterNode): NodeLine | undefined {
  return viewer.report?.view.lines.find(({ id }) => id === subject.id);
}
