import { refusal } from '../../errors/rct-error.js';
import { listOf } from '../../text/wording.js';
import {
  isReachable,
  nameOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import { notEmpty, occupancyOf } from '../empty-node.js';

/** Refuses unless the named nodes are members of at most one cluster, and otherwise empty. */
export function requireOneCluster(topology: Topology, named: ReadonlySet<string>): void {
  const circles = circlesOf(topology);
  const clusters = circles.filter((nodes) => nodes.some(({ slots }) => !slots.isEmpty));
  if (clusters.length > 1) {
    const sides = clusters.map((nodes) => {
      const ours = nodes.filter(({ id }) => named.has(id));
      return `one has ${listOf((ours.length > 0 ? ours : nodes).map(nameOf), 3)}`;
    });
    throw refusal(
      'different-clusters',
      `These nodes belong to ${clusters.length} different clusters: ${sides.slice(0, 3).join('; ')}.`,
      'Check the addresses. Joining two clusters would lose the keys of one of them. To copy keys between clusters, use the import command.',
    );
  }
  const occupied = circles
    .filter((nodes) => nodes !== clusters[0])
    .flat()
    .filter(isReachable)
    .filter(({ id }) => named.has(id))
    .map((node) => ({ node, has: occupancyOf(node, named) }))
    .filter(({ has }) => has.length > 0);
  if (occupied.length > 0) throw notEmpty(occupied);
}

/** Those of these nodes that are not in the cluster yet, or not known to all of it. */
export function unjoined(topology: Topology, ids: readonly string[]): string[] {
  const live = reachableNodes(topology).filter(({ failed }) => !failed);
  const known = new Map(live.map((n) => [n.id, new Set(n.report.view.lines.map(({ id }) => id))]));
  const haveMet = (a: string, b: string): boolean =>
    known.get(a)?.has(b) !== false && known.get(b)?.has(a) !== false;
  // Two nodes that have not met: the stranger is the one that does not know the owners of slots.
  const owners = live.filter(({ slots }) => !slots.isEmpty);
  const core = live.filter(({ id }) => owners.every((owner) => haveMet(id, owner.id)));
  const peers = core.length > 0 ? core : live;
  return ids.filter((id) => known.has(id) && peers.some((peer) => !haveMet(id, peer.id)));
}

/** The groups of nodes that are linked by knowing each other, in either direction. */
function circlesOf(topology: Topology): ClusterNode[][] {
  const circleOf = new Map(topology.nodes.map((node) => [node.id, [node]]));
  for (const { id, report } of reachableNodes(topology)) {
    for (const line of report.view.lines) {
      const [own, other] = [circleOf.get(id), circleOf.get(line.id)];
      if (!own || !other || own === other) continue;
      own.push(...other);
      for (const node of other) circleOf.set(node.id, own);
    }
  }
  return [...new Set(circleOf.values())];
}
