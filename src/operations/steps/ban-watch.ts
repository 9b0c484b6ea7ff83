import { Pending } from '../../connection/wait.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';

const BAN_MS = 60_000;
// Each node pings some peer once a second, and the reply carries that peer's bans.
const PROOF_MS = 2500;

/**
 * Watches a node that joins under an ID that it has had in a cluster before. For 60 seconds after
 * a FORGET, Redis 7.2 and Valkey tell each other to drop that ID, so a join can look complete and
 * then come undone. No command shows the ban: it shows only in a join that does not last.
 */
export class BanWatch {
  private readonly started = performance.now();
  private readonly returning?: ReachableNode;
  private knownTo = new Set<string>();
  private wholeSince?: number;
  private wasDropped = false;

  constructor(topology: Topology, joining: ReadonlySet<string>) {
    const nodes = reachableNodes(topology);
    // Only a hard reset, which also changes the ID, takes the epoch back to 0.
    if (nodes.some(({ id, slots }) => !joining.has(id) && !slots.isEmpty)) {
      this.returning = nodes.find(({ id, report }) => joining.has(id) && report.currentEpoch > 0);
    }
  }

  /** Gives a reason to go on waiting, if there is one. `isWhole` says that everyone has met. */
  look(topology: Topology, isWhole: boolean): Pending | undefined {
    const node = this.returning;
    if (!node) return undefined;
    const now = performance.now();
    const members = reachableNodes(topology);
    const knows = ({ report }: ReachableNode): boolean =>
      report.view.lines.some(({ id }) => id === node.id);
    this.wasDropped ||= members.some((member) => this.knownTo.has(member.id) && !knows(member));
    this.knownTo = new Set(members.filter(knows).map(({ id }) => id));
    this.wholeSince = isWhole ? (this.wholeSince ?? now) : undefined;
    if (this.wholeSince === undefined ? !this.wasDropped : now - this.wholeSince > PROOF_MS)
      return undefined;
    const reason = this.wasDropped
      ? `${nameOf(node)} was removed less than a minute ago, and the other nodes still ignore its ID`
      : `${nameOf(node)} has been in a cluster before, and the other nodes may still ignore its ID`;
    return new Pending(reason, {
      progress: { served: Math.min(now - this.started, this.wasDropped ? BAN_MS : PROOF_MS) },
      remedy: 'Give it a new ID with CLUSTER RESET HARD, and run the same command again.',
    });
  }
}
