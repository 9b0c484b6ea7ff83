import type { NodeConnection } from '../connection/node-connection.js';
import { readInfo } from '../connection/reads.js';
import { Pending, waitFor } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { formatBytes } from '../errors/wording.js';
import { freeMemory, withMargin } from '../topology/memory.js';
import type { ServerInfo } from '../topology/server-info.js';
import { isInSync, nameOf, replicasOf, type ClusterNode } from '../topology/topology.js';
import type { MoveContext } from './context.js';
import type { Ends } from './ends.js';
import { outOfRoom, requireNoEvictions } from './target-history.js';

const LOOK_EVERY_MS = 50;

/** Watches the receiving shard while keys arrive: its memory, and how far its replicas are behind. */
export class TargetWatch {
  private readonly replicas: Map<ClusterNode, NodeConnection>;
  private info: ServerInfo;
  private lookedAt = performance.now();

  constructor(
    private readonly ends: Ends,
    private readonly context: MoveContext,
  ) {
    const { cluster } = context;
    const impatient = { timeoutMs: cluster.options.connectTimeoutMs };
    const following = replicasOf(ends.topology, ends.target).filter(isInSync);
    this.replicas = new Map(following.map((n) => [n, cluster.connect(n.id, [], impatient)]));
    this.info = ends.target.report.info;
  }

  /** Reads the target's state, and throws if it has evicted a key or lacks room for `bytes` more. */
  async requireRoom(bytes: number): Promise<ServerInfo> {
    const { target } = this.ends;
    this.info = await readInfo(this.context.cluster.connection(target.id), 'default');
    requireNoEvictions(target, this.info);
    const free = Math.max(0, freeMemory(this.info));
    if (withMargin(bytes) <= free) return this.info;
    throw outOfRoom('no-room', target, `has only ${formatBytes(free)} free`);
  }

  /**
   * Call it between bursts. If the target crashes, keys that its replicas lack are gone from both
   * sides, so no burst begins until they have all of the one before.
   */
  async keepPace(bytesAhead: number): Promise<void> {
    if (this.replicas.size === 0 && performance.now() - this.lookedAt < LOOK_EVERY_MS) return;
    await this.requireRoom(bytesAhead);
    await this.awaitReplicas();
    this.lookedAt = performance.now();
  }

  /** Waits until the replicas have all that the target had when it was last read. */
  async awaitReplicas(): Promise<void> {
    const { replicationOffset } = this.info;
    await Promise.all(
      [...this.replicas].map(async ([replica, connection]) => {
        try {
          await this.catchUp(replica, connection, replicationOffset);
        } catch (error) {
          if (!(error instanceof RctError)) throw error;
          // One that is down or stuck protects nothing, and must not hold the move for ever.
          this.replicas.delete(replica);
          connection.close();
          this.context.warn(
            `The replica ${nameOf(replica)} is not following. Going on without it.`,
          );
        }
      }),
    );
  }

  close(): void {
    for (const connection of this.replicas.values()) connection.close();
  }

  private async catchUp(node: ClusterNode, link: NodeConnection, offset: number): Promise<void> {
    const { cluster, onWaiting } = this.context;
    const patience = { timeoutMs: cluster.options.connectTimeoutMs, onWaiting };
    await waitFor('a replica', patience, async () => {
      const { replicationOffset } = await readInfo(link, 'replication');
      if (replicationOffset >= offset) return true;
      const behind = formatBytes(offset - replicationOffset);
      return new Pending(`${nameOf(node)} is ${behind} behind`, {
        progress: { replicationOffset },
      });
    });
  }
}
