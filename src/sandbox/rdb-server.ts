import { randomBytes } from 'node:crypto';
import { readFile, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { Patience } from '../connection/wait.js';
import { failure, RctError, usageError } from '../errors/rct-error.js';
import { listOf, printable, quoteInput } from '../text/wording.js';
import type { Address } from '../topology/address.js';
import { makeTemporaryFolder } from './folders.js';
import { endProcess, identify, type ProcessIdentity } from './process-identity.js';
import { startServer } from './server-process.js';
import { startWarden } from './warden.js';

// A server is silent while it loads, so the wait grows with the file: a second for each megabyte.
const SLOWEST_BYTES_A_MS = 1000;
const LEAST_WAIT_MS = 30_000;

export interface RdbFile {
  readonly path: string;
  readonly bytes: number;
  /** As in `redis 7.0.15`. */
  readonly writtenBy?: string;
  /** The names of the modules that its server had. */
  readonly modules?: readonly string[];
}

export interface RdbReader {
  readonly program: string;
  /** The paths of modules to load. */
  readonly modules?: readonly string[];
  /** A server loads the keys' frequencies only under an LFU policy, and then not their idle times. */
  readonly keepsFrequency?: boolean;
}

/**
 * Serves the keys of an RDB file for the length of the work. The server listens on loopback only,
 * has a random password, and saves nothing. It sees the file through a link in a folder of its own,
 * so that even a save would replace the link and not the file.
 */
export async function withRdbServer<T>(
  { program, modules = [], keepsFrequency }: RdbReader,
  rdb: RdbFile,
  { signal, timeoutMs }: Patience,
  work: (server: { address: Address; password: string }) => Promise<T>,
): Promise<T> {
  const dir = await makeTemporaryFolder('rct-restore-');
  const warden = startWarden(dir);
  const password = randomBytes(24).toString('hex');
  let identity: ProcessIdentity | undefined;
  try {
    await symlink(rdb.path, join(dir, 'backup.rdb'));
    const server = await startServer({
      program,
      dir,
      signal,
      host: '127.0.0.1',
      // In a group of its own, so that Ctrl-C does not end it before rct is at a safe point.
      detached: true,
      timeoutMs: Math.max(timeoutMs, LEAST_WAIT_MS) + rdb.bytes / SLOWEST_BYTES_A_MS,
      onSpawn: (pid, _, ended) => {
        warden.watch(pid, ended);
        identity = identify(pid);
      },
      config: {
        'cluster-enabled': 'no',
        'cluster-announce-ip': undefined,
        requirepass: password,
        dbfilename: 'backup.rdb',
        databases: 1024,
        loadmodule: modules.map(quoteForConfig),
        'maxmemory-policy': keepsFrequency ? 'allkeys-lfu' : undefined,
      },
    }).catch(async (error: unknown) => {
      throw await explainStart(error, program, rdb, dir);
    });
    // A server that finds no file starts empty, without complaint.
    if (!(await logOf(dir)).includes('DB loaded from disk')) throw unloadable(program, rdb, '');
    return await work({ address: server.address, password });
  } finally {
    if (identity) await endProcess(identity);
    await rm(dir, { recursive: true, force: true });
    warden.dismiss();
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
  const refused = complaints.find((line) => /^Module .* failed|^Can't load module/.test(line));
  if (refused !== undefined) {
    return usageError(
      'cannot-load',
      `${program} cannot load a module: ${printable(refused)}`,
      'Give --module the file of a module that is built for this machine and this server.',
    );
  }
  const lacking = complaints.find((line) => /module.* data|no matching module/i.test(line));
  if (lacking !== undefined) return lacksModule(program, rdb, lacking);
  const cause = complaints.find((line) => /RDB|\bDB\b/.test(line));
  if (cause !== undefined) return unloadable(program, rdb, cause);
  const remedy =
    'Give --server a Redis or Valkey server that runs here, and check the free memory.';
  return failure(error.code, error.message, remedy);
}

function unloadable(program: string, { path, writtenBy }: RdbFile, cause: string): RctError {
  const message = `${program} cannot load ${path}: ${printable(cause) || 'it found no data'}`;
  const like = writtenBy ?? 'the one that wrote the file';
  return /format version|signature/i.test(cause)
    ? usageError(
        'cannot-load',
        message,
        `If the file is intact, give --server a server like ${like}.`,
      )
    : usageError('bad-backup', message, 'The file is truncated or damaged. Use an intact copy.');
}

function lacksModule(program: string, { path, modules = [] }: RdbFile, cause: string): RctError {
  const [, type] = /no matching module(?: type)? '(.+)'/.exec(cause) ?? [];
  const data = type === undefined ? 'data of a module' : `the module type ${quoteInput(type)}`;
  const had =
    modules.length > 0 ? ` Its server had loaded ${listOf(modules.map(quoteInput))}.` : '';
  return usageError(
    'cannot-load',
    `${path} holds ${data}, and ${program}, which reads the backup on this machine, lacks that module.${had}`,
    'Give --module the file of each such module, or give --server a server that has them built in.',
  );
}

// Every byte that could end the word or the line is written as an escape.
function quoteForConfig(path: string): string {
  const escape = (char: string): string => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return `"${Buffer.from(path)
    .toString('latin1')
    .replace(/[^\w/.-]/g, escape)}"`;
}

function logOf(dir: string): Promise<string> {
  return readFile(join(dir, 'server.log'), 'utf8').catch(() => '');
}
