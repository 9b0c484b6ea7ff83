import type { Cluster } from '../cluster/cluster.js';
import type { Patience } from '../connection/wait.js';
import type { Remark } from '../errors/remedy.js';
import type { Ledger } from './ledger/ledger.js';
import type { MoveOptions } from './options.js';
import type { RateLimit } from './rate-limit.js';
import type { RescueFile } from './rescue-file.js';

/** What it takes to watch the two ends while keys move. */
export interface WatchContext {
  readonly cluster: Cluster;
  readonly options: MoveOptions;
  /** The IDs of the replicas that are no longer waited for. */
  readonly leftBehind: Set<string>;
  readonly warn: (message: Remark) => void;
}

/** What all moves of one step share. */
export interface MoveContext extends WatchContext, Patience {
  /** Fires when moves should stop at their next safe point. */
  readonly signal: AbortSignal;
  readonly rate: RateLimit;
  readonly rescue: RescueFile;
  readonly ledger: Ledger;
  readonly tally: Tally;
  /** Throws if another operation has taken over the cluster. */
  readonly confirmLock: () => Promise<void>;
}

/** Counts what has moved. */
export interface Tally {
  /** `slots` is negative for slots that a failover has given back to their source. */
  add(moved: { readonly slots?: number; readonly keys?: number }): void;
  /** Shows how far an atomic job seems to be, before anything of it counts. */
  preview(jobId: string, seemsMoved?: { readonly slots: number; readonly keys: number }): void;
}
