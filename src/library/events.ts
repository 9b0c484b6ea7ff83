import type { OperationEvent } from '../cluster/session.js';
import { throwIfStopped } from '../connection/wait.js';
import { wordRemedies, type Spelling } from '../errors/spelling.js';
import { rewordFor } from './spelling.js';

/** What the command line shows as progress. New types may come. */
export type ChangeEvent =
  /** A new stage begins, and the one before it is done. */
  | { readonly type: 'task'; readonly title: string }
  | {
      readonly type: 'progress';
      readonly done: number;
      readonly total: number;
      /** A singular noun, such as `slot`. */
      readonly unit: string;
    }
  | { readonly type: 'waiting'; readonly reason: string }
  | { readonly type: 'note' | 'warning'; readonly message: string };

export interface WatchOptions {
  readonly onEvent?: (event: ChangeEvent) => void;
  /** Stops the work at its next safe point, with an error whose code is `interrupted`. */
  readonly signal?: AbortSignal;
}

/** @internal A listener that throws must not break a step in half, so it stops the work as a signal does. */
export async function watched<T>(
  { onEvent, signal }: WatchOptions,
  spelling: Spelling,
  work: (emit: (event: OperationEvent) => void, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const broken = new AbortController();
  const emit = (event: OperationEvent): void => {
    try {
      if (!broken.signal.aborted) onEvent?.(publicEvent(event, spelling));
    } catch (error) {
      broken.abort(error);
    }
  };
  try {
    throwIfStopped(signal);
    return await work(
      emit,
      signal ? AbortSignal.any([signal, broken.signal]) : broken.signal,
    ).catch(rewordFor(spelling));
  } finally {
    broken.signal.throwIfAborted();
  }
}

function publicEvent(event: OperationEvent, spelling: Spelling): ChangeEvent {
  if (!('message' in event)) return event;
  const type = event.type === 'warning' ? 'warning' : 'note';
  return { type, message: wordRemedies(event.message, spelling).remedy };
}
