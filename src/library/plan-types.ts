import type { ShardSummary } from '../topology/summary.js';
import type { AccessOptions, ZoneOptions } from './access.js';
import type { WatchOptions } from './events.js';

/** All but `onEvent` and `signal` also hold for the runs of the plan. */
export interface PlanOptions extends AccessOptions, ZoneOptions, WatchOptions {
  readonly engine?: 'auto' | 'migrate' | 'atomic';
  /** The most moves that run side by side. */
  readonly parallel?: number;
  /** The most keys in one MIGRATE. */
  readonly batch?: number;
  /** The most keys moved in a second. */
  readonly rate?: number;
  /** Go on without a replica that has stopped following, though it could be elected. */
  readonly allowUnreplicated?: boolean;
  /** `reads` does what `--verify` does, and `canary` what `--canary` does. */
  readonly verify?: 'reads' | 'canary';
}

export interface Plan {
  readonly operation: string;
  /** Empty if there is nothing to do. New kinds may come. */
  readonly steps: readonly {
    readonly kind: string;
    readonly title: string;
    readonly details: readonly string[];
  }[];
  readonly notes: readonly string[];
  readonly warnings: readonly string[];
  /** What a run would lose for good. Any entry here needs `acceptDataLoss`. */
  readonly dataLoss: readonly string[];
  /** Runs what is left of these steps, and resolves when every reachable node agrees. */
  run(options?: RunOptions): Promise<RunResult>;
  /** Writes the plan to a file, as `--save-plan` does. */
  save(path: string): Promise<void>;
}

export interface RunOptions extends WatchOptions {
  readonly acceptDataLoss?: boolean;
  /** How long to wait while another operation has the lock. The default is not to wait. */
  readonly waitForLockMs?: number;
}

export interface RunResult {
  /** `unchanged` means that no step was left to do. */
  readonly status: 'done' | 'unchanged';
  readonly durationMs: number;
  readonly movedSlots: number;
  readonly movedKeys: number;
  /** Files that hold the other copies of keys that existed twice. */
  readonly rescueFiles: readonly string[];
  /** The cluster at the end. */
  readonly shards: readonly ShardSummary[];
}
