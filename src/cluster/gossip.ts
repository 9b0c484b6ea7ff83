import { isIP } from 'node:net';
import { formatAddress } from '../topology/address.js';
import type { Disagreement } from '../topology/agreement.js';
import { peerAddressOf } from '../topology/server-traits.js';
import { isReachable, type ReachableNode } from '../topology/topology.js';
import type { Cluster } from './cluster.js';
import type { Command } from '../connection/replies.js';

/** MEET takes an IP, never a name. */
export function meetCommand(node: ReachableNode): Command {
  const { host, port } = peerAddressOf(node);
  return ['CLUSTER', 'MEET', isIP(host) === 0 ? node.report.reachedIp : host, port, node.busPort];
}

/** How long news that another tool has left in flight is given to arrive. */
export const GOSSIP_GRACE_MS = 2000;

const FIRST_NUDGE_MS = 30;
const LATER_NUDGE_MS = 1000;

/**
 * Speeds up gossip. A node tells a given peer of a new role or slot only at its next ping, which
 * can take half the node timeout. A MEET between nodes that know each other carries the same news
 * at once. It also costs the two their link for a moment; see `hasSteadyLink`.
 */
export class GossipNudger {
  private readonly due = new Map<string, number>();

  constructor(private readonly cluster: Cluster) {}

  /** Call it at each poll. It leaves news alone that is likely to be on its way. */
  nudge(found: readonly Disagreement[]): void {
    const now = performance.now();
    for (const { viewer, subject, about } of found) {
      if (about === 'membership' || !isReachable(subject)) continue;
      // A node that has been told to forget a peer must not be made to meet it again.
      if (!subject.report.view.lines.some((line) => line.id === viewer.id)) continue;
      const pair = `${subject.id} ${viewer.id}`;
      const due = this.due.get(pair);
      if (due === undefined) this.due.set(pair, now + FIRST_NUDGE_MS);
      if (due === undefined || now < due) continue;
      this.due.set(pair, now + LATER_NUDGE_MS);
      // Gossip gets there anyway, so a failure here is of no account.
      this.cluster
        .connection(subject.id)
        .send(meetCommand(viewer))
        .catch(() => undefined);
    }
  }
}

/** As in `10.0.0.1:17000`. */
export function busAddressOf(node: ReachableNode): string {
  return formatAddress({ ...peerAddressOf(node), port: node.busPort });
}

/** A node keeps one link from each peer, so a MEET that is under way will cut the present one. */
export function hasSteadyLink({ report: { view } }: ReachableNode, to: ReachableNode): boolean {
  const isMeeting = view.handshakes.some(({ busPort }) => busPort === to.busPort);
  return !isMeeting && view.lines.some(({ id, connected }) => id === to.id && connected);
}
