import type { Cluster } from '../connection/cluster.js';
import type { Patience } from '../connection/wait.js';
import type { MoveOptions } from './options.js';
import type { RateLimit } from './rate-limit.js';
import type { RescueFile } from './rescue-file.js';
import type { MoveWitness } from './witness.js';

/** What all moves of one step share. */
export interface MoveContext extends Patience {
  readonly cluster: Cluster;
  /** Fires when moves should stop at their next safe point. */
  readonly signal: AbortSignal;
  readonly options: MoveOptions;
  readonly rate: RateLimit;
  readonly rescue: RescueFile;
  readonly witness?: MoveWitness;
  readonly tally: Tally;
  /** Throws if another operation has taken over the cluster. */
  readonly confirmLock: () => Promise<void>;
  readonly warn: (message: string) => void;
}

/** Counts what has moved. */
export interface Tally {
  add(moved: { readonly slots?: number; readonly keys?: number }): void;
  /** Shows how far an atomic job seems to be, before anything of it counts. */
  preview(jobId: string, seemsMoved?: { readonly slots: number; readonly keys: number }): void;
}
