import { sameAddress } from '../../topology/address.js';
import { isLinked, isSuspected, type NodeLine } from '../../topology/cluster-nodes.js';
import { announcesIp } from '../../topology/server-traits.js';
import { reachableNodes, type ReachableNode, type Topology } from '../../topology/topology.js';

/** A node that answers rct, and that some members cannot hear. */
export interface Stranger {
  readonly node: ReachableNode;
  readonly viewers: readonly ReachableNode[];
  /** Some peer knows it at another address. */
  readonly hasMoved: boolean;
}

/** A MEET costs two nodes their link until the next tick, and that needs no repair. */
export function mayBeRedialling(topology: Topology): boolean {
  return reachableNodes(topology).some(({ report }) =>
    report.view.lines.some(
      (line) => !line.connected && !isSuspected(line) && topology.byId.get(line.id)?.report,
    ),
  );
}

/** What each reachable node has on record about the others, by their IDs. */
export function hearsayOf(topology: Topology): Map<string, Map<ReachableNode, NodeLine>> {
  const hearsay = new Map(topology.nodes.map(({ id }) => [id, new Map<ReachableNode, NodeLine>()]));
  for (const viewer of reachableNodes(topology)) {
    for (const line of viewer.report.view.lines) {
      if (line.id !== viewer.id) hearsay.get(line.id)?.set(viewer, line);
    }
  }
  return hearsay;
}

export function strangersOf(topology: Topology): Stranger[] {
  const hearsay = hearsayOf(topology);
  const members = reachableNodes(topology);
  return members.flatMap((node) => {
    const heard = hearsay.get(node.id) ?? new Map<ReachableNode, NodeLine>();
    const isElsewhere = (line: NodeLine): boolean => !sameAddress(line.address, node.address);
    const viewers = members.filter((viewer) => {
      const line = heard.get(viewer);
      if (!line) return viewer !== node;
      const isOutdated = line.role !== node.role || line.primaryId !== node.primaryId;
      return !isLinked(line) || isOutdated || (announcesIp(node.report) && isElsewhere(line));
    });
    if (viewers.length === 0) return [];
    return { node, viewers, hasMoved: [...heard.values()].some(isElsewhere) };
  });
}
