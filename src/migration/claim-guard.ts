import { readClusterInfo } from '../cluster/reads.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText } from '../connection/replies.js';
import { parseClusterNodes, unansweredPing } from '../topology/cluster-nodes.js';
import { nodeTimeoutOf } from '../topology/server-traits.js';
import { isReachable, nameOf, replicasOf, type ReachableNode } from '../topology/topology.js';
import type { WatchContext } from './context.js';
import type { Ends } from './ends.js';

// Valkey 9 can call the election as soon as a failure is agreed. The replica's own ping may then be
// only half a node timeout old, and it takes two looks to see that it is overdue.
const LOOKS_A_NODE_TIMEOUT = 8;
const LONGEST_GAP_MS = 2000;

/**
 * A claim gives the target the next epoch, without a vote. If the target freezes or is cut off just
 * then, its replica does not hear of it, and is elected in that same epoch. The node IDs break the
 * tie, so the old primary may take the shard back, and the replica drops all that clients wrote.
 *
 * So a replica that loses sight of the target is made to use up that epoch before its election. A
 * replica claims no slots, so this changes no owner.
 */
export class ClaimGuard {
  private readonly timers = new Map<string, NodeJS.Timeout>();

  constructor(private readonly context: WatchContext) {}

  /** Call it before the target may claim slots. It holds until `close`. */
  cover({ topology, target }: Ends): void {
    for (const replica of replicasOf(topology, target).filter(isReachable)) {
      if (!this.timers.has(replica.id)) this.timers.set(replica.id, this.watch(replica));
    }
  }

  close(): void {
    for (const timer of this.timers.values()) clearInterval(timer);
  }

  private watch(replica: ReachableNode): NodeJS.Timeout {
    let [isLooking, lastPing, handledPing] = [false, 0, 0];
    const look = async (): Promise<void> => {
      const connection = this.context.cluster.connection(replica.id);
      const text = asText(await connection.call('CLUSTER', 'NODES'));
      const { myself, lines } = parseClusterNodes(text);
      const primary = lines.find(({ id }) => id === myself.primaryId);
      if (!primary || myself.flags.includes('nofailover')) return;
      const ping = unansweredPing(text, primary.id);
      const isOverdue = ping !== 0 && ping === lastPing;
      lastPing = ping;
      if (!isOverdue || ping === handledPing) return;
      await this.useUpEpoch(replica, primary.configEpoch);
      handledPing = ping;
    };
    const gapMs = Math.min(nodeTimeoutOf(replica) / LOOKS_A_NODE_TIMEOUT, LONGEST_GAP_MS);
    return setInterval(() => {
      if (isLooking) return;
      isLooking = true;
      // The move has its own watch for a replica that does not answer.
      void look()
        .catch(() => undefined)
        .finally(() => (isLooking = false));
    }, gapMs);
  }

  private async useUpEpoch(replica: ReachableNode, primaryEpoch: number): Promise<void> {
    const connection = this.context.cluster.connection(replica.id);
    const highest = Number((await readClusterInfo(connection)).get('cluster_current_epoch'));
    // A claim keeps an epoch that is the highest already.
    if (primaryEpoch > 0 && primaryEpoch >= highest) return;
    const [reply] = await connection.pipeline([['CLUSTER', 'BUMPEPOCH']]);
    if (!(reply instanceof ReplyError)) return;
    this.context.warn(
      `${nameOf(replica)} has lost sight of its primary, and refused CLUSTER BUMPEPOCH. If it is elected, the old primary may take the shard back, and clients' writes in between are then lost.`,
    );
  }
}
