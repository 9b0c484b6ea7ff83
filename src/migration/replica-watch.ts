import type { NodeConnection } from '../connection/node-connection.js';
import { readInfo, readView } from '../cluster/reads.js';
import { allEnded, pause, Pending, waitFor } from '../connection/wait.js';
import { clauseOf, RctError } from '../errors/rct-error.js';
import { formatBytes } from '../text/wording.js';
import { isSuspected, type View } from '../topology/cluster-nodes.js';
import { describeAbsence } from '../topology/presence.js';
import { syncProgress } from '../topology/replication.js';
import type { ServerInfo } from '../topology/server-info.js';
import { SlotSet } from '../topology/slots.js';
import {
  isInSync,
  isReachable,
  nameOf,
  replicasOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { WatchContext } from './context.js';
import { hasApplied, isAgreedDead, standsForElection } from './elections.js';
import { Setback } from './setback.js';
import { requireNoEvictions } from './target-history.js';

// After this long without progress, the move looks at the whole cluster again.
const STALL_MS = 1000;
// Unasked, a replica tells its primary how far it is once a second.
const ACK_STALL_MS = 2500;
// A replica waits half a second before it asks for votes.
const VIEW_EVERY_MS = 200;

/**
 * Holds a move in step with the replicas of one primary. Whichever of them is elected next must
 * have what the move has done, or the keys that it lacks are gone from both ends.
 */
export class ReplicaWatch {
  private readonly replicas: ClusterNode[];
  private readonly links = new Map<string, NodeConnection>();
  private isClosed = false;
  private viewedAt = performance.now();

  constructor(
    private readonly topology: Topology,
    private readonly primary: ReachableNode,
    private readonly context: WatchContext,
  ) {
    this.replicas = replicasOf(topology, primary).filter((node) => !isAgreedDead(topology, node));
  }

  get isIdle(): boolean {
    return this.replicas.every(({ id }) => this.context.leftBehind.has(id));
  }

  /** Returns once they have all that the primary had at this INFO. Throws a Setback on a stall. */
  async awaitCopy(written: ServerInfo): Promise<void> {
    await Promise.all([
      this.lookForElections(),
      this.awaitEach((replica) =>
        isReachable(replica) ? this.lagOf(replica, written) : this.lagByPrimary(replica, written),
      ),
    ]);
  }

  /**
   * A link that is cut looks well while nothing is written. This puts a few bytes into the stream,
   * where the user may: a WAIT that cannot be met makes the primary ask how far its replicas are.
   */
  async stir(): Promise<void> {
    if (this.isIdle) return;
    const link = this.linkTo(this.primary);
    await link.call('CLUSTER', 'MYID');
    // An idle server notices that a WAIT has timed out only when something else wakes it.
    const wake = pause(2).then(() =>
      this.context.cluster.connection(this.primary.id).call('CLUSTER', 'MYID'),
    );
    await Promise.all([link.callIfAvailable('WAIT', this.topology.nodes.length, 1), wake]);
  }

  /** A replica that obeys its own maxmemory evicts what it is sent, and still counts as in sync. */
  async requireNoEvictions(): Promise<void> {
    const mayEvict = this.replicas
      .filter(isReachable)
      .filter(({ report }) => report.settings.get('replica-ignore-maxmemory') === 'no');
    for (const replica of mayEvict) {
      // One that does not answer shows as a stall.
      const info = await readInfo(this.linkTo(replica), 'stats').catch(() => undefined);
      if (info) requireNoEvictions(replica, info);
    }
  }

  /** A replica that has not heard of a claim would be elected without those slots. */
  async awaitNewsOf(claimed: SlotSet): Promise<void> {
    await this.awaitEach(async (replica) => {
      if (!isInSync(replica)) return true;
      const { lines } = await readView(this.linkTo(replica));
      const known = lines.find(({ id }) => id === this.primary.id)?.slots ?? SlotSet.none;
      const unknown = claimed.minus(known);
      const reason = `${this.name(replica)} has not heard that its shard owns ${unknown.brief()}`;
      return unknown.isEmpty || new Pending(reason);
    });
  }

  close(): void {
    this.isClosed = true;
    for (const link of this.links.values()) link.close();
  }

  private async awaitEach(look: (replica: ClusterNode) => Promise<true | Pending>): Promise<void> {
    const awaited = this.replicas.filter(({ id }) => !this.context.leftBehind.has(id));
    await allEnded(
      awaited.map(async (replica) => {
        const timeoutMs = isReachable(replica) ? STALL_MS : ACK_STALL_MS;
        let last: true | Pending = true;
        try {
          await waitFor('a replica', { timeoutMs }, async () => (last = await look(replica)));
        } catch (error) {
          if (!(error instanceof RctError)) throw error;
          this.stalled(replica, reasonOf(error, last));
        }
      }),
    );
  }

  private stalled(replica: ClusterNode, reason: string): void {
    const { options, leftBehind, warn } = this.context;
    const abstains = replica.report?.view.myself.flags.includes('nofailover');
    // A wait that `close` has cut short says nothing about the replica.
    if (this.isClosed || (!options.allowUnreplicated && !abstains)) {
      throw new Setback(reason, {
        progress: syncProgress([replica], this.topology),
        remedy: `The cluster could still elect ${nameOf(replica)}, which would undo part of the move. Mend its link to ${nameOf(this.primary)}, or stop it so that the cluster flags it as failed. To go on without it and accept that risk, add --allow-unreplicated.`,
      });
    }
    leftBehind.add(replica.id);
    warn(`The replica ${nameOf(replica)} is not following. Going on without it.`);
  }

  private async lagOf(replica: ReachableNode, written: ServerInfo): Promise<true | Pending> {
    const info = await readInfo(this.linkTo(replica), 'replication');
    if (!info.replicatesFrom) throw new Setback(`${nameOf(replica)} has become a primary`);
    if (!info.linkUp) {
      const reason = `${this.name(replica)} is not in sync with it`;
      return !standsForElection(replica, info) || new Pending(reason);
    }
    if (hasApplied(info, written)) return true;
    const { replicationOffset } = info;
    const behind = formatBytes(Math.max(0, written.replicationOffset - replicationOffset));
    const progress =
      info.replicationId === written.replicationId ? { replicationOffset } : undefined;
    return new Pending(`${this.name(replica)} is ${behind} behind`, { progress });
  }

  /** For a replica that rct cannot ask. Addresses may be translated, so links are only counted. */
  private async lagByPrimary(replica: ClusterNode, written: ServerInfo): Promise<true | Pending> {
    await this.stir();
    const { fields } = await readInfo(this.linkTo(this.primary), 'replication');
    const confirmed = [...fields.values()].filter((value) => {
      const [, offset] = /,state=online,offset=(\d+),lag=[01](,|$)/.exec(value) ?? [];
      return Number(offset) >= written.replicationOffset;
    });
    const expected = this.replicas.filter((node) => !node.report || isInSync(node));
    const reason = `the replica ${describeAbsence(replica)}, and the cluster has not flagged it as failed`;
    return confirmed.length >= expected.length || new Pending(reason);
  }

  /** Replication can go on while the cluster bus is cut, and a dead replica can come back. */
  private async lookForElections(): Promise<void> {
    if (performance.now() - this.viewedAt < VIEW_EVERY_MS) return;
    this.viewedAt = performance.now();
    const { primary, context } = this;
    const following = this.replicas.filter((n) => isInSync(n) && !context.leftBehind.has(n.id));
    const [own, ...theirs] = await Promise.all([
      readView(context.cluster.connection(primary.id)),
      // One that does not answer shows as a stall.
      ...following.map((replica) => readView(this.linkTo(replica)).catch(() => undefined)),
    ]);
    const lines = theirs.flatMap((view) => view?.lines ?? []);
    if (lines.some((line) => line.id === primary.id && isSuspected(line))) {
      throw new Setback(`the cluster may be replacing ${nameOf(primary)}`);
    }
    if (liveReplicasIn(own) !== liveReplicasIn(primary.report.view)) {
      throw new Setback(`the replicas of ${nameOf(primary)} have changed`);
    }
  }

  private linkTo({ id }: ClusterNode): NodeConnection {
    const link =
      this.links.get(id) ?? this.context.cluster.connect(id, [], { timeoutMs: STALL_MS });
    this.links.set(id, link);
    return link;
  }

  private name(replica: ClusterNode): string {
    return `the replica ${nameOf(replica)} of ${nameOf(this.primary)}`;
  }
}

/** For a caller that waits only once, for what the primary had in this snapshot. */
export function awaitReplicas(
  topology: Topology,
  primary: ReachableNode,
  context: WatchContext,
): Promise<void> {
  const watch = new ReplicaWatch(topology, primary, context);
  return watch.awaitCopy(primary.report.info).finally(() => watch.close());
}

function reasonOf(error: RctError, last: true | Pending): string {
  return error.code === 'timeout' && last !== true ? last.reason : clauseOf(error);
}

function liveReplicasIn({ myself, lines }: View): string {
  return lines
    .filter(({ primaryId, flags }) => primaryId === myself.id && !flags.includes('fail'))
    .map(({ id }) => id)
    .sort()
    .join();
}
