import { readClusterInfo, readView } from '../cluster/reads.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText } from '../connection/replies.js';
import { lookInBackground, within } from '../connection/wait.js';
import { parseClusterNodes, unansweredPing } from '../topology/cluster-nodes.js';
import { nodeTimeoutOf } from '../topology/server-traits.js';
import {
  isReachable,
  nameOf,
  reachableNodes,
  replicasOf,
  type ReachableNode,
} from '../topology/topology.js';
import type { WatchContext } from './context.js';
import type { Ends } from './ends.js';

// Valkey 9 can call the election as soon as a failure is agreed. The replica's own ping may then be
// only half a node timeout old, and it takes two looks to see that it is overdue.
const LOOKS_A_NODE_TIMEOUT = 8;
const LONGEST_GAP_MS = 2000;
const RELEASE_MS = 1000;

/**
 * A claim gives the target the next epoch, without a vote. If the target freezes or is cut off just
 * then, its replica does not hear of it, and is elected in that same epoch. The node IDs break the
 * tie, so the old primary may take the shard back, and the replica drops all that clients wrote.
 *
 * So a replica that loses sight of the target is made to use up that epoch before its election. A
 * replica claims no slots, so this changes no owner.
 */
export class ClaimGuard {
  /** What stops the watch on each replica, by its ID. */
  private readonly stops = new Map<string, () => void>();
  /** The epochs that replicas have used up, by their IDs, until a higher one exists. */
  private readonly usedUp = new Map<string, number>();
  private ends?: Ends;

  constructor(private readonly context: WatchContext) {}

  /** Call it before the target may claim slots. It holds until `close`. */
  cover(ends: Ends): void {
    this.ends = ends;
    for (const replica of replicasOf(ends.topology, ends.target).filter(isReachable)) {
      if (!this.stops.has(replica.id)) this.stops.set(replica.id, this.watch(replica));
    }
  }

  async close(): Promise<void> {
    for (const stop of this.stops.values()) stop();
    const releases = [...this.usedUp.keys()].map((id) => this.release(id));
    await within(RELEASE_MS, Promise.allSettled(releases));
  }

  private watch(replica: ReachableNode): () => void {
    let [before, handledPing] = ['', 0];
    const look = async (): Promise<void> => {
      const connection = this.context.cluster.connection(replica.id);
      const [earlier, now] = [before, asText(await connection.call('CLUSTER', 'NODES'))];
      before = now;
      const isOverdue = (id: string): boolean =>
        unansweredPing(now, id) !== 0 && unansweredPing(now, id) === unansweredPing(earlier, id);
      const { myself, lines } = parseClusterNodes(now);
      const primary = lines.find(({ id }) => id === myself.primaryId);
      if (!primary || myself.flags.includes('nofailover')) return;
      if (!isOverdue(primary.id)) return this.release(replica.id);
      const ping = unansweredPing(now, primary.id);
      // The source's heir would outrank the claim too, and the target would delete the moved keys.
      if (ping === handledPing || (this.ends && isOverdue(this.ends.source.id))) return;
      await this.useUpEpoch(replica, primary.configEpoch);
      handledPing = ping;
    };
    const gapMs = Math.min(nodeTimeoutOf(replica) / LOOKS_A_NODE_TIMEOUT, LONGEST_GAP_MS);
    // The move has its own watch for a replica that does not answer.
    return lookInBackground(gapMs, look);
  }

  private async useUpEpoch(replica: ReachableNode, primaryEpoch: number): Promise<void> {
    const highest = await this.highestEpochAt(replica.id);
    // A claim keeps an epoch that is the highest already.
    if (primaryEpoch > 0 && primaryEpoch >= highest) return;
    const connection = this.context.cluster.connection(replica.id);
    const [reply] = await connection.pipeline([['CLUSTER', 'BUMPEPOCH']]);
    if (!(reply instanceof ReplyError)) {
      this.usedUp.set(replica.id, await this.highestEpochAt(replica.id));
      return;
    }
    this.context.warn(
      `${nameOf(replica)} has lost sight of its primary, and refused CLUSTER BUMPEPOCH. If it is elected, the old primary may take the shard back, and clients' writes in between are then lost.`,
    );
  }

  /**
   * For when no election came. While a replica's own epoch is the highest, it takes no new one: not
   * for this guard, nor in a takeover, which would then tie with the claim. So another replica goes
   * one higher.
   */
  private async release(id: string): Promise<void> {
    const epoch = this.usedUp.get(id);
    if (epoch === undefined || !this.ends) return;
    const { cluster } = this.context;
    for (const other of reachableNodes(this.ends.topology)) {
      if (other.role !== 'replica' || this.usedUp.has(other.id)) continue;
      const connection = cluster.connection(other.id);
      const [view, highest] = await Promise.all([
        readView(connection),
        this.highestEpochAt(other.id),
      ]);
      if (view.myself.role !== 'replica' || highest < epoch) continue;
      if (highest === epoch) await connection.call('CLUSTER', 'BUMPEPOCH');
      this.usedUp.delete(id);
      return;
    }
  }

  private async highestEpochAt(id: string): Promise<number> {
    const state = await readClusterInfo(this.context.cluster.connection(id));
    return Number(state.get('cluster_current_epoch'));
  }
}
