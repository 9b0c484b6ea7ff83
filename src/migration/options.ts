import type { Engine } from '../topology/move.js';

export interface MoveOptions {
  readonly engine: Engine | 'auto';
  /** The most moves that run side by side. */
  readonly parallel: number;
  /** The most keys in one MIGRATE. */
  readonly batch: number;
  /** The most keys a second, over all moves. */
  readonly rate?: number;
  /** Go on without a replica that has stopped following, though it could still be elected. */
  readonly allowUnreplicated?: boolean;
  /** The timeout argument of MIGRATE, where the user has chosen one. */
  readonly migrateTimeoutMs?: number;
}

export const DEFAULT_MOVE_OPTIONS: MoveOptions = { engine: 'auto', parallel: 8, batch: 1000 };
