import { randomBytes } from 'node:crypto';
import { mkdtemp, readFile, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import type { Patience } from '../connection/wait.js';
import { failure, RctError, usageError } from '../errors/rct-error.js';
import { printable } from '../errors/wording.js';
import { describeFileError } from '../files/text-file.js';
import type { Address } from '../topology/address.js';
import { startServer, type ServerProcess } from './server-process.js';

// A server is silent while it loads, so the wait grows with the file: a second for each megabyte.
const SLOWEST_BYTES_A_MS = 1000;
const LEAST_WAIT_MS = 30_000;

// Its input closes when rct ends in any way, even by SIGKILL. It is given the server's ID, and later
// an empty line if that server has ended.
const WARDEN =
  'while read -r line; do pid=$line; done; [ -z "$pid" ] || kill -9 "$pid"; rm -rf "$1"';

export interface RdbFile {
  readonly path: string;
  readonly bytes: number;
  /** As in `redis 7.0.15`. */
  readonly writtenBy?: string;
}

/**
 * Serves the keys of an RDB file for the length of the work. The server listens on loopback only,
 * has a random password, and saves nothing. It sees the file through a link in a folder of its own,
 * so that even a save would replace the link and not the file.
 */
export async function withRdbServer<T>(
  program: string,
  rdb: RdbFile,
  { signal, timeoutMs }: Patience,
  work: (server: { address: Address; password: string }) => Promise<T>,
): Promise<T> {
  const dir = await mkdtemp(join(tmpdir(), 'rct-restore-')).catch((error: unknown) => {
    const message = `Cannot make a folder in ${tmpdir()}: ${describeFileError(error)}.`;
    throw failure('cannot-write', message, 'Set TMPDIR to a folder that you may write to.');
  });
  const warden = execa('/bin/sh', ['-c', WARDEN, 'rct-warden', dir], {
    detached: true,
    reject: false,
    stdout: 'ignore',
    stderr: 'ignore',
  });
  const password = randomBytes(24).toString('hex');
  let server: ServerProcess | undefined;
  let running = false;
  try {
    await symlink(rdb.path, join(dir, 'backup.rdb'));
    server = await startServer({
      program,
      dir,
      signal,
      host: '127.0.0.1',
      // In a group of its own, so that Ctrl-C does not end it before rct is at a safe point.
      detached: true,
      timeoutMs: Math.max(timeoutMs, LEAST_WAIT_MS) + rdb.bytes / SLOWEST_BYTES_A_MS,
      onSpawn: (pid) => warden.stdin.write(`${pid}\n`),
      config: {
        'cluster-enabled': 'no',
        'cluster-announce-ip': undefined,
        requirepass: password,
        dbfilename: 'backup.rdb',
        databases: 1024,
      },
    }).catch(async (error: unknown) => {
      throw await explainStart(error, program, rdb, dir);
    });
    running = true;
    void server.ended.then(() => {
      running = false;
      warden.stdin.write('\n');
    });
    // A server that finds no file starts empty, without complaint.
    if (!(await logOf(dir)).includes('DB loaded from disk')) throw unloadable(program, rdb, '');
    return await work({ address: server.address, password });
  } finally {
    if (server && running) process.kill(server.pid, 'SIGKILL');
    await server?.ended;
    warden.stdin.end('\n');
    await warden;
    await rm(dir, { recursive: true, force: true });
  }
}

async function explainStart(
  error: unknown,
  program: string,
  rdb: RdbFile,
  dir: string,
): Promise<unknown> {
  if (!(error instanceof RctError) || error.code !== 'server-failed') return error;
  const complaints = (await logOf(dir)).match(/(?<= # ).*/g) ?? [];
  const cause = complaints.find((line) => /RDB|\bDB\b/.test(line));
  if (cause !== undefined) return unloadable(program, rdb, cause);
  const remedy =
    'Give --server a Redis or Valkey server that runs here, and check the free memory.';
  return failure(error.code, error.message, remedy);
}

function unloadable(program: string, { path, writtenBy }: RdbFile, cause: string): RctError {
  const message = `${program} cannot load ${path}: ${printable(cause) || 'it found no data'}`;
  const like = writtenBy ?? 'the one that wrote the file';
  return /format version|module|signature/i.test(cause)
    ? usageError(
        'cannot-load',
        message,
        `If the file is intact, give --server a server like ${like}.`,
      )
    : usageError('bad-backup', message, 'The file is truncated or damaged. Use an intact copy.');
}

function logOf(dir: string): Promise<string> {
  return readFile(join(dir, 'server.log'), 'utf8').catch(() => '');
}
