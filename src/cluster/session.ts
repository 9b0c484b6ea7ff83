import type { Remark } from '../errors/remedy.js';
import type { Cluster } from './cluster.js';
import type { Patience } from '../connection/wait.js';

/** What an operation tells whoever runs it. Operations never print. */
export type OperationEvent =
  /** A new stage begins, and the one before it is done. */
  | { readonly type: 'task'; readonly title: string }
  | {
      readonly type: 'progress';
      readonly done: number;
      readonly total: number;
      /** A singular noun, such as `slot`. */
      readonly unit: string;
      /** Keys handled so far, where the unit is something else. */
      readonly keys?: number;
    }
  | { readonly type: 'waiting'; readonly reason: string }
  /** `silence` names nodes that have yet to answer. */
  | { readonly type: 'note' | 'warning' | 'silence'; readonly message: Remark };

/** One run against one cluster. It is a Patience, so it can be passed to `waitFor`. */
export interface Session extends Patience {
  readonly cluster: Cluster;
  /** Fires when the operation should stop at its next safe point. */
  readonly signal: AbortSignal;
  readonly emit: (event: OperationEvent) => void;
  /** A change counts as done, with a warning, though a replica cannot sync. */
  readonly allowUnsynced?: boolean;
}

export function sessionOf(
  cluster: Cluster,
  emit: Session['emit'] = () => undefined,
  signal: AbortSignal = new AbortController().signal,
): Session {
  const onWaiting = (reason: string): void => emit({ type: 'waiting', reason });
  return { cluster, emit, signal, onWaiting, timeoutMs: cluster.options.timeoutMs };
}
