import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { throwIfStopped } from '../connection/wait.js';
import { failure, RctError } from '../errors/rct-error.js';
import { printable } from '../text/wording.js';
import { describeFileError } from '../files/text-file.js';
import { serverCacheFolder } from './folders.js';

export interface UnpackOptions {
  readonly signal?: AbortSignal;
  /** Hears that a download begins, which takes a while. */
  readonly onUnpack?: (title: string) => void;
}

const STEP_TIMEOUT_MS = 5 * 60_000;
const SERVER = 'bin/redis-server';

const home = (): string => join(serverCacheFolder(), 'distribution');

/** The server that an earlier run unpacked. */
export function unpackedServer(): string | undefined {
  return [join(home(), SERVER)].find((path) => existsSync(path));
}

/**
 * Unpacks the distribution's Redis, with the libraries that the system lacks. It needs no root and
 * installs nothing. Each caller builds a folder of its own and renames it into place, so several
 * may run at once and nobody sees half a server.
 */
export async function unpackServer({ signal, onUnpack }: UnpackOptions): Promise<string> {
  onUnpack?.(`Unpacking the distribution's Redis into ${home()}`);
  let draft: string | undefined;
  try {
    await mkdir(serverCacheFolder(), { recursive: true });
    draft = await mkdtemp(`${home()}.partial-`);
    for (const archive of await download(join(draft, 'apt'), signal)) {
      await run('dpkg-deb', ['--extract', archive, join(draft, 'root')], signal);
    }
    await rm(join(draft, 'apt'), { recursive: true });
    await writeLaunchers(draft);
    await run(join(draft, SERVER), ['--version'], signal);
    await rename(draft, home()).catch((error: unknown) => {
      if (unpackedServer() === undefined) throw error;
    });
    return join(home(), SERVER);
  } catch (error) {
    throw error instanceof RctError ? error : unpackFailure(describeFileError(error));
  } finally {
    if (draft !== undefined) await rm(draft, { recursive: true, force: true });
  }
}

async function download(folder: string, signal?: AbortSignal): Promise<string[]> {
  const [archives, lists] = [join(folder, 'archives'), join(folder, 'lists')];
  for (const each of [archives, lists]) await mkdir(join(each, 'partial'), { recursive: true });
  const settings = [`Dir::Cache=${folder}`, 'Debug::NoLocking=true', 'APT::Sandbox::User=root'];
  const apt = (more: string[], ...words: string[]): Promise<void> =>
    run('apt-get', ['-qq', ...[...settings, ...more].flatMap((s) => ['-o', s]), ...words], signal);
  const fetch = ['install', '--download-only', '--reinstall', '--no-install-recommends'];
  try {
    await apt([], ...fetch, 'redis-tools');
  } catch {
    // The system's package lists are missing or old, and only root may renew them.
    const ownLists = [`Dir::State::lists=${lists}`];
    // This fails if any source does, even one that has nothing to do with Redis.
    await apt(ownLists, 'update').catch(() => undefined);
    await apt(ownLists, ...fetch, 'redis-tools');
  }
  const files = await readdir(archives);
  return files.filter((file) => file.endsWith('.deb')).map((file) => join(archives, file));
}

async function writeLaunchers(folder: string): Promise<void> {
  // The package ships the server as redis-check-rdb, which picks its job by the name it is run by.
  await symlink('redis-check-rdb', join(folder, 'root/usr/bin/redis-server'));
  const entries = await readdir(join(folder, 'root'), { recursive: true });
  const libraries = entries
    .filter((entry) => /^(usr\/)?lib\/[\w-]+-linux-\w+$/.test(entry))
    .map((entry) => `$root/${entry}`);
  await mkdir(join(folder, 'bin'));
  for (const name of ['redis-server', 'redis-cli', 'redis-benchmark']) {
    const lines = [
      '#!/bin/sh',
      'root=${0%/*}/../root',
      `LD_LIBRARY_PATH="${libraries.join(':')}" exec "$root/usr/bin/${name}" "$@"`,
    ];
    await writeFile(join(folder, 'bin', name), `${lines.join('\n')}\n`, { mode: 0o755 });
  }
}

async function run(program: string, args: string[], cancelSignal?: AbortSignal): Promise<void> {
  const options = { stdin: 'ignore', reject: false, timeout: STEP_TIMEOUT_MS } as const;
  // execa's clean-up would add signal handlers to a process that uses the library.
  const result = await execa(program, args, { ...options, cancelSignal, cleanup: false });
  throwIfStopped(cancelSignal);
  if (!result.failed) return;
  const lastWords = result.stderr.trim().split('\n').at(-1) ?? '';
  throw unpackFailure(
    result.timedOut || lastWords === '' ? `${program} did not finish` : lastWords,
  );
}

function unpackFailure(cause: string): RctError {
  return failure(
    'no-server',
    `Could not unpack the distribution's package: ${printable(cause).replace(/\.$/, '')}.`,
    'Install a server, or set RCT_SERVER.',
  );
}
