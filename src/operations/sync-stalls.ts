import { raiseHighs } from '../connection/wait.js';
import { unfitToSync } from '../topology/fitness/index.js';
import { isSyncing, syncProgress } from '../topology/replication.js';
import { isReachable, type ClusterNode, type Topology } from '../topology/topology.js';

// A replica tries its primary once a second.
const LONGEST_START_MS = 4000;

interface Sync {
  readonly highs: Map<string, number>;
  progressedAt: number;
  seenAt: number;
}

/** Tells a sync that is slow from one that will not end, over a series of snapshots. */
export class SyncStalls {
  private readonly syncs = new Map<string, Sync>();

  constructor(private readonly timeoutMs: number) {}

  stalled(replicas: readonly ClusterNode[], topology: Topology): ClusterNode[] {
    return replicas.filter((replica) => this.isStalled(replica, topology));
  }

  private isStalled(replica: ClusterNode, topology: Topology): boolean {
    const primary = topology.byId.get(replica.primaryId ?? '');
    const areSeen = primary && isReachable(primary) && isReachable(replica);
    if (areSeen && unfitToSync(replica, primary).length > 0) return true;
    const now = performance.now();
    const sync: Sync = this.syncs.get(replica.id) ?? {
      highs: new Map(),
      progressedAt: now,
      seenAt: now,
    };
    this.syncs.set(replica.id, sync);
    if (isSyncing(replica, topology)) sync.seenAt = now;
    if (raiseHighs(sync.highs, syncProgress([replica], topology))) sync.progressedAt = now;
    // Half, so that this comes before the deadline of the wait that asks.
    return now - sync.seenAt > LONGEST_START_MS || now - sync.progressedAt > this.timeoutMs / 2;
  }
}
