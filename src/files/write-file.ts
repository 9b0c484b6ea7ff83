import { open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { isSystemError, usageError } from '../errors/rct-error.js';
import { describeFileError } from './text-file.js';

/** Replaces a file in one step, so that a crash leaves the old content or the new, never half. */
export async function writeFileAtomically(
  path: string,
  what: string,
  content: string | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>,
): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A symbolic link stays one: the file behind it is replaced.
  const target = await realpath(path).catch(() => path);
  const partial = `${target}.${process.pid}.partial`;
  try {
    // A pipe or a device, such as /dev/stdout, is written to and never replaced.
    if (existing && !existing.isFile()) {
      await writeFile(path, content);
      return;
    }
    const file = await open(partial, 'w', existing?.mode);
    try {
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(partial, target);
  } catch (error) {
    await rm(partial, { force: true }).catch(() => undefined);
    if (!isSystemError(error)) throw error;
    throw usageError(
      'cannot-write',
      `Cannot write ${what} ${path}: ${describeFileError(error)}.`,
      'Choose a path in a folder that exists and that you may write to.',
    );
  }
}
