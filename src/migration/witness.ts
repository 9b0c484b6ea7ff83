import type { Move } from '../topology/move.js';

/**
 * Follows slots as they move, a window or an atomic job at a time. `from` and `to` are the
 * primaries of that moment. After trouble, `beforeMove` comes again for slots that were not done.
 */
export interface MoveWitness {
  beforeMove(part: Move): Promise<void>;
  /** Comes once the target owns the slots. */
  afterMove(part: Move & { readonly keysSent: number }): Promise<void>;
}
