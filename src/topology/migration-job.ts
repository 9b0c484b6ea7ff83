import type { SlotSet } from './slots.js';

/** An atomic slot migration, which the servers run by themselves, as one of its ends reports it. */
export interface MigrationJob {
  readonly id: string;
  readonly from: string;
  readonly to: string;
  readonly slots: SlotSet;
  /** `retrying` is a job that has failed, and that Redis starts again for ever. */
  readonly status: 'running' | 'retrying' | 'done' | 'failed' | 'cancelled';
  /** The server's own word for its stage. */
  readonly state: string;
  /** Empty if nothing has gone wrong. */
  readonly error: string;
  readonly retries: number;
}

export function isActive({ status }: MigrationJob): boolean {
  return status === 'running' || status === 'retrying';
}
