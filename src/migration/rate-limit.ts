import { pause } from '../connection/wait.js';

/** Spaces out keys so that all moves together stay under a rate. */
export class RateLimit {
  private freeAt = 0;

  constructor(readonly keysPerSecond = Infinity) {}

  /** Waits until these keys may go. Time spent idle earns no credit. */
  async take(keys: number): Promise<void> {
    const now = performance.now();
    const waitMs = this.freeAt - now;
    this.freeAt = Math.max(now, this.freeAt) + (keys * 1000) / this.keysPerSecond;
    if (waitMs >= 1) await pause(waitMs);
  }
}
