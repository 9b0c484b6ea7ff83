import type { Request } from './request.js';

const FIRST_PAUSE_MS = 2;
const LONGEST_PAUSE_MS = 100;
// MOVED and then ASK is ordinary. More than that means that nodes disagree for the moment.
const PROMPT_TRIES = 3;
// However short the hold is, a redirect has time to be followed, and the map to be read for it.
const REDIRECT_MS = 1000;

/** How long one client's refused requests wait, and when they are given up. It has no clock. */
export class Hold {
  private pauseMs = 0;
  private gaveUpAt = -1;

  constructor(private readonly holdMs: number) {}

  /** Notes a refusal. False if the request has been held for long enough. */
  allows(request: Request, now: number, isRedirect: boolean, knowsWhere: boolean): boolean {
    // One that waited behind a request that was given up has been held since it came.
    const since = request.arrivedAt <= this.gaveUpAt ? request.arrivedAt : now;
    const trouble = (request.trouble ??= { since, tries: 0 });
    if (++trouble.tries <= PROMPT_TRIES && knowsWhere) return true;
    if (now - trouble.since >= Math.max(this.holdMs, isRedirect ? REDIRECT_MS : 0)) {
      this.gaveUpAt = now;
      return false;
    }
    const pauseMs = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (trouble.tries - 1));
    this.pauseMs = Math.max(this.pauseMs, pauseMs);
    return true;
  }

  /** The pause before the requests that were refused since the last call go again. */
  takePause(): number {
    const { pauseMs } = this;
    this.pauseMs = 0;
    return pauseMs;
  }
}
