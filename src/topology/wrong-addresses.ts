import { formatAddress, sameAddress } from './address.js';
import { isLinked, type NodeLine } from './cluster-nodes.js';
import { announcesIp, peerAddressOf } from './server-traits.js';
import { isReachable, reachableNodes, type ReachableNode, type Topology } from './topology.js';

/** A member that has another member, which answers rct, on record at a wrong address. */
export interface WrongAddress {
  readonly viewer: ReachableNode;
  readonly subject: ReachableNode;
  /** Empty where the viewer has dropped the address, because another node answered there. */
  readonly recorded: string;
}

/** In `CLUSTER NODES`, and so in what clients are told. An address with a working link is right. */
export function wrongPeerAddresses(topology: Topology): WrongAddress[] {
  const found: WrongAddress[] = [];
  // Views share the lines that are alike.
  const verified = new Set<NodeLine>();
  for (const viewer of reachableNodes(topology)) {
    const { lines, myself } = viewer.report.view;
    for (const line of lines) {
      if (line === myself || isLinked(line) || verified.has(line)) continue;
      const subject = topology.byId.get(line.id);
      if (!subject || !isReachable(subject) || sameAddress(line.address, subject.address)) {
        verified.add(line);
        continue;
      }
      const recorded = line.address.host === '' ? '' : formatAddress(line.address);
      found.push({ viewer, subject, recorded });
    }
  }
  return found;
}

/** A server that learns its primary's new IP by gossip can go on replicating from the old one. */
export function wrongSourceOf(topology: Topology, viewer: ReachableNode): WrongAddress | undefined {
  const subject = topology.byId.get(viewer.primaryId ?? '');
  const { replicatesFrom: recorded, linkUp } = viewer.report.info;
  if (!subject || !isReachable(subject) || recorded === undefined) return undefined;
  const host = recorded.slice(0, recorded.lastIndexOf(':'));
  if (host === peerAddressOf(subject).host) return undefined;
  const { id: primaryId } = subject;
  const line = viewer.report.view.lines.find(({ id }) => id === primaryId);
  if (line && isLinked(line) && line.address.host === host) return undefined;
  // It copies whichever server has that address now.
  const isOtherMember = topology.nodes.some((node) => formatAddress(node.address) === recorded);
  return !linkUp || isOtherMember ? { viewer, subject, recorded } : undefined;
}

/**
 * A node learns its own IP only when a peer meets it, and keeps it through a restart elsewhere.
 * Only dialling that IP tells such a node from one that has two.
 */
export function listsItselfElsewhere(node: ReachableNode): boolean {
  const { host } = node.report.view.myself.address;
  return host !== '' && host !== node.address.host && !announcesIp(node.report);
}
