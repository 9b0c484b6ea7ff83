import { open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { isSystemError, usageError } from '../errors/rct-error.js';
import { printable } from '../text/wording.js';
import { describeFileError, readStart } from './text-file.js';

/** Replaces a file in one step, so that a crash leaves the old content or the new, never half. */
export async function writeFileAtomically(
  path: string,
  what: string,
  content: string | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>,
): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A symbolic link stays one: the file behind it is replaced.
  const target = await realpath(path).catch(() => path);
  const partial = partialOf(target);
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
    throw cannotWrite(path, what, error);
  }
}

/** Fails now, before some long work, where `writeFileAtomically` could not create its file. */
export async function requireWritable(path: string, what: string): Promise<void> {
  const partial = partialOf(await realpath(path).catch(() => path));
  try {
    await writeFile(partial, '');
    await rm(partial);
  } catch (error) {
    throw cannotWrite(path, what, error);
  }
}

function partialOf(target: string): string {
  return `${target}.${process.pid}.partial`;
}

function cannotWrite(path: string, what: string, error: unknown): unknown {
  if (!isSystemError(error)) return error;
  return usageError(
    'cannot-write',
    `Cannot write ${what} ${path}: ${describeFileError(error)}.`,
    'Choose a path in a folder that exists and that you may write to.',
  );
}

/**
 * A slip such as `--save cluster.yaml` must not cost the user a file. So a file is replaced only if it
 * is empty, or begins as an earlier one of the same kind does. `kind` is as in "a saved plan".
 */
export async function requireReplaceable(
  path: string,
  kind: string,
  isOfKind: (start: string) => boolean,
  flag: string,
): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (path !== '' && (!existing || (existing.isFile() && existing.size === 0))) return;
  if (existing?.isFile() && isOfKind(await readStart(path))) return;
  throw usageError(
    'cannot-write',
    path === ''
      ? `The path of ${flag} is empty.`
      : `${printable(path)} exists and is not ${kind}, so it is not overwritten.`,
    `Give ${flag} another path.`,
  );
}
