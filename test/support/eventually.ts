import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `check` neither throws nor gives false or undefined, and returns what it gave. */
export async function eventually<T>(
  check: () => T | Promise<T>,
  timeoutMs = 60_000,
): Promise<Exclude<T, false | undefined>> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 5; ; pause = Math.min(100, pause * 1.5)) {
    let problem: unknown = new Error(`never came true: ${check}`);
    try {
      const value = await check();
      if (value !== false && value !== undefined) return value as Exclude<T, false | undefined>;
    } catch (error) {
      problem = error;
    }
    if (performance.now() > deadline) throw problem;
    await sleep(pause);
  }
}
