import { createHash } from 'node:crypto';
import { mkdir, mkdtemp, open, readdir, rename, rm, rmdir, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { isSystemError, RctError, systemCodeOf, type ErrorKind } from '../errors/rct-error.js';
import { describeFileError } from '../files/text-file.js';
import { MANIFEST, type Manifest } from './backup-manifest.js';
import { NODES_JSON } from './nodes-json.js';

/** Holds a whole backup whose files are on their way into the folder above. */
export const ARRIVING = '.rct-arriving';
const PARTIAL = `.rct-partial-${hostname().replace(/\W/g, '_')}-`;

/**
 * Writes a backup so that its folder holds a whole one at every moment, if it held one before.
 *
 * Files are written in a hidden folder, which has no manifest and no nodes.json until all are on
 * disk. One rename of that folder to ARRIVING then makes the new backup the one that counts, and
 * only after it is anything of an earlier one touched. A crash while the files move up leaves them
 * in two places: readers look in both, and the next backup finishes the move.
 */
export class BackupWriter {
  private constructor(
    private readonly folder: string,
    private readonly partial: string,
  ) {}

  static begin(folder: string): Promise<BackupWriter> {
    return writing(folder, 'usage', async () => {
      await mkdir(folder, { recursive: true });
      await finishArrival(folder);
      for (const name of (await readdir(folder)).filter(isAbandoned)) {
        await rm(join(folder, name), { recursive: true, force: true });
      }
      return new BackupWriter(folder, await mkdtemp(join(folder, `${PARTIAL}${process.pid}-`)));
    });
  }

  async add(
    name: string,
    content: AsyncIterable<Buffer>,
    onBytes: (bytes: number) => void,
  ): Promise<{ bytes: number; sha256: string }> {
    const hash = createHash('sha256');
    let bytes = 0;
    async function* measured(): AsyncGenerator<Buffer> {
      for await (const chunk of content) {
        hash.update(chunk);
        bytes += chunk.length;
        onBytes(chunk.length);
        yield chunk;
      }
    }
    await writing(this.folder, 'failed', () => writeDurably(join(this.partial, name), measured()));
    return { bytes, sha256: hash.digest('hex') };
  }

  commit(manifest: Manifest, nodesJson: string): Promise<void> {
    const { folder, partial } = this;
    return writing(folder, 'failed', async () => {
      await writeDurably(join(partial, MANIFEST), `${JSON.stringify(manifest, undefined, 2)}\n`);
      await writeDurably(join(partial, NODES_JSON), nodesJson);
      await syncFolder(partial);
      await rename(partial, join(folder, ARRIVING));
      await syncFolder(folder);
      await finishArrival(folder);
    });
  }

  /** Removes whatever was not committed. */
  async close(): Promise<void> {
    await rm(this.partial, { recursive: true, force: true }).catch(() => undefined);
  }
}

async function finishArrival(folder: string): Promise<void> {
  const arriving = join(folder, ARRIVING);
  if (!(await readdir(folder)).includes(ARRIVING)) return;
  const names = await readdir(arriving);
  const indexes = [NODES_JSON, MANIFEST].filter((name) => names.includes(name));
  // The earlier backup's indexes go first, so that they never describe a mix of old and new files.
  for (const name of indexes) await rm(join(folder, name), { force: true });
  for (const group of [names.filter((name) => !indexes.includes(name)), indexes]) {
    await syncFolder(folder);
    for (const name of group) await rename(join(arriving, name), join(folder, name));
  }
  await rmdir(arriving);
  await syncFolder(folder);
}

/** What a killed backup on this machine has left. */
function isAbandoned(name: string): boolean {
  const pid = name.startsWith(PARTIAL) ? parseInt(name.slice(PARTIAL.length)) : NaN;
  try {
    if (pid > 0) process.kill(pid, 0);
    return false;
  } catch (error) {
    return systemCodeOf(error) === 'ESRCH';
  }
}

async function writeDurably(path: string, content: string | AsyncIterable<Buffer>): Promise<void> {
  const file = await open(path, 'wx', 0o600);
  try {
    await writeFile(file, content);
    await file.sync();
  } finally {
    await file.close();
  }
}

// Some network file systems cannot sync a folder.
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  await folder.sync().catch(() => undefined);
  await folder.close();
}

async function writing<T>(folder: string, kind: ErrorKind, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!isSystemError(error)) throw error;
    const cause = systemCodeOf(error) === 'EEXIST' ? 'it is a file' : describeFileError(error);
    throw new RctError(
      kind,
      'cannot-write',
      `Cannot write the backup to ${folder}: ${cause}.`,
      'Choose a folder that has room and that you may write to.',
    );
  }
}
