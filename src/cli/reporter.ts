import type { OperationEvent } from '../operations/session.js';
import { errorColors, isTerminal, printAside, wrap } from './output.js';
import { describeProgress } from './render/progress.js';

/** Shows an operation's events on stderr. */
export interface Reporter {
  readonly emit: (event: OperationEvent) => void;
  /** Ends the current task and frees the terminal. Events may follow it. */
  finish(succeeded: boolean): Promise<void>;
}

export const silentReporter: Reporter = { emit: () => undefined, finish: () => Promise.resolve() };

const PLAIN_INTERVAL_MS = 5000;

/** Live tasks on a terminal, and a few plain lines anywhere else. */
export async function chooseReporter(verbose = false): Promise<Reporter> {
  if (verbose || !isTerminal(process.stderr) || process.env.TERM === 'dumb') return plainReporter();
  return (await import('./live-reporter.js')).liveReporter();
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
  const label = type === 'warning' ? 'Warning:' : 'Note:';
  const text = wrap(`${label} ${message}`, 2, process.stderr).slice(label.length);
  return (type === 'warning' ? errorColors.yellow(label) : label) + text;
}
