import { mkdirSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Pending, waitFor, type Patience } from '../connection/wait.js';
import { isSystemError, required, systemCodeOf, usageError } from '../errors/rct-error.js';
import { describeFileError } from '../files/text-file.js';
import { identify, isRunning, type ProcessIdentity } from './process-identity.js';

export const lockFileOf = (dir: string): string => join(dir, 'sandbox.lock');

/**
 * Runs the work while no other rct starts or stops servers in this folder. The folder is made if
 * need be, and removed if the work leaves it empty.
 */
export async function withFolderLock<T>(
  dir: string,
  patience: Patience,
  work: () => Promise<T>,
): Promise<T> {
  const remedy = 'Run this command again when that one has ended.';
  await waitFor(`the sandbox in ${dir}`, patience, () =>
    Promise.resolve(
      tryLock(dir) || new Pending('another rct is starting or stopping it', { remedy }),
    ),
  );
  try {
    return await work();
  } finally {
    rmSync(lockFileOf(dir), { force: true });
    await rmdir(dir).catch(() => undefined);
  }
}

// The lock is a symbolic link, because that is made together with its text, which names the holder.
function tryLock(dir: string): boolean {
  const path = lockFileOf(dir);
  const { pid, started } = required(identify(process.pid), 'the start time of this process');
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    const holder = holderOf(path);
    // Two may find the same dead holder. The second look keeps the slower from removing a new lock.
    if (holder && !isRunning(holder) && holderOf(path)?.pid === holder.pid) {
      rmSync(path, { force: true });
    }
    symlinkSync(`${pid} ${started}`, path);
    return true;
  } catch (error) {
    const code = systemCodeOf(error);
    // Another rct has taken the lock, or has just removed the empty folder.
    if (isSystemError(error) && error.syscall === 'symlink') {
      if (code === 'EEXIST' || code === 'ENOENT') return false;
    }
    throw usageError(
      'cannot-write',
      `Cannot use ${dir} for a sandbox: ${code === 'EEXIST' ? 'it is a file' : describeFileError(error)}.`,
      'Give --dir a folder that you may write to.',
    );
  }
}

function holderOf(path: string): ProcessIdentity | undefined {
  try {
    const [pid, ...started] = readlinkSync(path).split(' ');
    return { pid: Number(pid), started: started.join(' ') };
  } catch (error) {
    if (systemCodeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
