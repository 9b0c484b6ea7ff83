import { isLoopback, sameAddress, type Address } from '../../topology/address.js';
import { mapAddress, type AddressRule } from '../../topology/assemble.js';
import { isSuspected, type NodeLine } from '../../topology/cluster-nodes.js';
import {
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';

/** A node that answers rct, and that some members cannot hear. */
export interface Stranger {
  /** With the address at which its peers should dial it. */
  readonly node: ReachableNode;
  readonly viewers: readonly ReachableNode[];
  /** Some peer knows it at another address. */
  readonly hasMoved: boolean;
}

/** A link that is only being dialled counts as connected too, until the node timeout. */
export function isLinked(line: NodeLine): boolean {
  return line.connected && !isSuspected(line);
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

export function strangersOf(topology: Topology, map: readonly AddressRule[]): Stranger[] {
  const hearsay = hearsayOf(topology);
  const members = reachableNodes(topology);
  return members.flatMap((node) => {
    const heard = hearsay.get(node.id) ?? new Map<ReachableNode, NodeLine>();
    const lines = [...heard.values()];
    const address = currentAddress(node, lines, map);
    const isElsewhere = (line: NodeLine): boolean => !sameAddress(line.address, address);
    const viewers = members.filter((viewer) => {
      const line = heard.get(viewer);
      if (!line) return viewer !== node;
      const isOutdated = line.role !== node.role || line.primaryId !== node.primaryId;
      return !isLinked(line) || isOutdated || (announcesIp(node) && isElsewhere(line));
    });
    if (viewers.length === 0) return [];
    return { node: { ...node, address }, viewers, hasMoved: lines.some(isElsewhere) };
  });
}

/** Unless it is configured, a node's idea of its own IP is the old one until a peer meets it. */
function currentAddress(
  node: ReachableNode,
  heard: readonly NodeLine[],
  map: readonly AddressRule[],
): Address {
  const { view, reachedAt, reachedIp } = node.report;
  if (announcesIp(node)) return view.myself.address;
  const known =
    heard.find(isLinked)?.address ?? mapAddress(reachedAt, map, 'reachable', 'announced');
  if (known) return known;
  // To a peer on another machine, our loopback address would mean some server of its own.
  const isLocalOnly = isLoopback(reachedIp) && !isLoopback(node.address.host);
  return isLocalOnly ? node.address : { host: reachedIp, port: view.myself.address.port };
}

function announcesIp({ report }: ClusterNode): boolean {
  return Boolean(report?.settings.get('cluster-announce-ip'));
}
