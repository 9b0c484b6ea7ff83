import type { SlotSet } from './slots.js';

export type Engine = 'migrate' | 'atomic';

/** These slots, with their keys, go from one shard to another. The IDs are of their primaries. */
export interface Move {
  readonly from: string;
  readonly to: string;
  readonly slots: SlotSet;
  /** Filled in by preflight, which asks the servers. */
  readonly engine?: Engine;
  readonly estimate?: { readonly keys: number; readonly bytes: number };
}
