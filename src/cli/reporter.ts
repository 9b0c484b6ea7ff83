import type { OperationEvent } from '../operations/session.js';
import { errorColors, isTerminal, labelled, printAside } from './output.js';
import { describeProgress } from './render/progress.js';

/** Shows an operation's events on stderr. */
export interface Reporter {
  readonly emit: (event: OperationEvent) => void;
  /** Ends the current task and frees the terminal. Events may follow it. */
  finish(succeeded: boolean): Promise<void>;
}

const PLAIN_INTERVAL_MS = 5000;

/** Live tasks on a terminal, and a few plain lines anywhere else. */
export async function chooseReporter(verbose = false): Promise<Reporter> {
  if (verbose || !isTerminal(process.stderr) || process.env.TERM === 'dumb') return plainReporter();
  return (await import('./live-reporter.js')).liveReporter();
}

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

export function remark({ type, message }: Extract<OperationEvent, { message: string }>): string {
  return type === 'warning'
    ? labelled('Warning:', message, errorColors.yellow, process.stderr)
    : labelled('Note:', message, errorColors.dim, process.stderr);
}
