import { open, rename, rm, writeFile } from 'node:fs/promises';
import { usageError } from '../errors/rct-error.js';
import { describeFileError } from './text-file.js';

/** Replaces a file in one step, so that a crash leaves the old content or the new, never half. */
export async function writeFileAtomically(
  path: string,
  what: string,
  content: string | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>,
): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  try {
    const file = await open(partial, 'w');
    try {
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { force: true }).catch(() => undefined);
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw usageError(
      'cannot-write',
      `Cannot write ${what} ${path}: ${describeFileError(error)}.`,
      'Choose a path in a folder that exists and that you may write to.',
    );
  }
}
