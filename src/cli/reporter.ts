import type { OperationEvent } from '../cluster/session.js';
import type { Remark } from '../errors/remedy.js';
import { errorColors, labelled, printAside, wrap } from './output.js';
import { describeProgress } from './render/progress.js';
import { worded } from './spelling.js';

/** Shows an operation's events on stderr. */
export interface Reporter {
  readonly emit: (event: OperationEvent) => void;
  /** Ends the current task and frees the terminal. Events may follow it. */
  finish(succeeded: boolean): Promise<void>;
}

const PLAIN_INTERVAL_MS = 5000;

/** Ends the last task as the work ends, so that the terminal is free whatever happens. */
export async function reporting<T>(reporter: Reporter, work: () => Promise<T>): Promise<T> {
  let succeeded = false;
  try {
    const result = await work();
    succeeded = true;
    return result;
  } finally {
    await reporter.finish(succeeded);
  }
}

export function plainReporter(write = printAside): Reporter {
  let [taskStarted, lastLine] = [performance.now(), performance.now()];
  return {
    emit(event) {
      const now = performance.now();
      if (event.type === 'task') {
        [taskStarted, lastLine] = [now, now];
        write(`${event.title}...`);
      } else if (event.type !== 'progress' && event.type !== 'waiting') write(remark(event));
      else if (now - lastLine >= PLAIN_INTERVAL_MS) {
        lastLine = now;
        write(`  ${statusLine(event, now - taskStarted)}`);
      }
    },
    finish: () => Promise.resolve(),
  };
}

export function statusLine(
  event: Extract<OperationEvent, { type: 'progress' | 'waiting' }>,
  elapsedMs: number,
): string {
  return event.type === 'waiting' ? `Waiting: ${event.reason}` : describeProgress(event, elapsedMs);
}

export function remark({ type, message }: Extract<OperationEvent, { message: Remark }>): string {
  if (type === 'silence') return wrap(worded(message).remedy, 2, process.stderr);
  return type === 'warning'
    ? labelled('Warning:', worded(message).remedy, errorColors.yellow, process.stderr)
    : labelled('Note:', worded(message).remedy, errorColors.dim, process.stderr);
}
