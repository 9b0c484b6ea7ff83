import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pending: (() => unknown)[] = [];

/** Runs when the current test ends, newest first. */
export function onCleanup(action: () => unknown) {
  pending.push(action);
}

export const cleanupMark = () => pending.length;

export async function cleanUp(mark = 0) {
  const errors: unknown[] = [];
  while (pending.length > mark) {
    await (async () => pending.pop()?.())().catch((error) => errors.push(error));
  }
  if (errors.length > 0) throw errors[0];
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'rct-test-'));
  if (!process.env.RCT_TEST_KEEP) {
    onCleanup(() => rm(dir, { recursive: true, force: true, maxRetries: 5 }));
  }
  return dir;
}
