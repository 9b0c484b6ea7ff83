import { setTimeout as sleep } from 'node:timers/promises';
import { failure, RctError } from '../errors/rct-error.js';
import { run, SAME_CLUSTER, type Remedies } from '../errors/remedy.js';
import { formatDuration } from '../text/wording.js';

/** How long to bear with a wait that makes no progress, and when to stop regardless. */
export interface Patience {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  /** For a wait that must notice a change quickly, however long it has lasted. */
  readonly longestPauseMs?: number;
  /** Hears what is being waited for, once a wait is long enough to notice. */
  readonly onWaiting?: (reason: string) => void;
}

/** What a poll returns while its condition does not hold. */
export class Pending {
  constructor(
    /** A clause, as in "10.0.0.1:7000 is still syncing". */
    readonly reason: string,
    readonly extras: {
      /** Named measures. The deadline starts again whenever one reaches a new high. */
      readonly progress?: Readonly<Record<string, number>>;
      /** What to do if the wait ends here. */
      readonly remedy?: Remedies;
    } = {},
  ) {}
}

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 250;
const NOTICEABLE_MS = 1000;
const LOOK_PAUSE_MS = 25;

/** Polls until `poll` gives a value. `goal` completes "waiting for ...". */
export async function waitFor<T>(
  goal: string,
  patience: Patience,
  poll: () => Promise<T | Pending>,
): Promise<T> {
  const started = performance.now();
  const highs = new Map<string, number>();
  let lastProgress = started;
  for (;;) {
    const pollStarted = performance.now();
    const outcome = await poll();
    if (!(outcome instanceof Pending)) return outcome;
    const now = performance.now();
    if (raiseHighs(highs, outcome.extras.progress ?? {})) lastProgress = now;
    if (now - lastProgress >= patience.timeoutMs) {
      throw failure(
        'timeout',
        `Gave up waiting for ${goal} after ${formatDuration(patience.timeoutMs)} without progress: ${outcome.reason}.`,
        outcome.extras.remedy ??
          run(
            'Correct the cause, then run this command again. To find the cause',
            'check',
            SAME_CLUSTER,
          ),
      );
    }
    if (now - started >= NOTICEABLE_MS) patience.onWaiting?.(outcome.reason);
    // Long waits and costly polls pause longer, so that polling does not slow what it watches.
    const wanted = Math.max(FIRST_PAUSE_MS, (now - started) / 20, now - pollStarted);
    await pause(Math.min(wanted, patience.longestPauseMs ?? LONGEST_PAUSE_MS), patience.signal);
    throwIfStopped(patience.signal);
  }
}

/**
 * For what should pass by itself, and is not this caller's error if it lasts. Looks until it has
 * passed or the time is up, and gives the last look.
 */
export async function lookUntil<T>(
  look: () => Promise<T>,
  hasPassed: (seen: T) => boolean,
  limitMs: number,
  signal?: AbortSignal,
): Promise<T> {
  const deadline = performance.now() + limitMs;
  for (;;) {
    throwIfStopped(signal);
    const seen = await look();
    if (hasPassed(seen) || performance.now() > deadline) return seen;
    await pause(LOOK_PAUSE_MS, signal);
  }
}

/** Waits for the work, but no longer than this. The work itself goes on. */
export async function within(milliseconds: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise((resolve) => (timer = setTimeout(resolve, milliseconds)));
  await Promise.race([work, timeUp]).finally(() => clearTimeout(timer));
}

/** Looks at intervals, one look at a time, and ignores its failures. Gives the function that stops it. */
export function lookInBackground(everyMs: number, look: () => Promise<void>): () => void {
  let isLooking = false;
  const timer = setInterval(() => {
    if (isLooking) return;
    isLooking = true;
    void look()
      .catch(() => undefined)
      .finally(() => (isLooking = false));
  }, everyMs);
  return () => clearInterval(timer);
}

/** Like `Promise.all`, but nothing is still in flight when it rejects. */
export async function allEnded<T>(work: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

/** Sleeps, but wakes when the signal fires. */
export async function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => undefined);
}

/** Call this wherever it is safe to stop. */
export function throwIfStopped(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  if (signal.reason instanceof RctError) throw signal.reason;
  throw new RctError(
    'interrupted',
    'interrupted',
    'Stopped at a safe point.',
    'Run the same command again to do the rest.',
  );
}

/** Records the measures, and gives whether any has passed its earlier best. */
export function raiseHighs(
  highs: Map<string, number>,
  now: Readonly<Record<string, number>>,
): boolean {
  let raised = false;
  for (const [name, value] of Object.entries(now)) {
    const high = highs.get(name);
    if (high !== undefined && value <= high) continue;
    raised ||= high !== undefined;
    highs.set(name, value);
  }
  return raised;
}
