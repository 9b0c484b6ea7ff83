import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { RctError, usageError } from '../errors/rct-error.js';
import { quoteInput } from '../text/wording.js';
import { unpackedServer, unpackServer, type UnpackOptions } from './debian-package.js';

const FAMILIES = ['redis', 'valkey'];

const INSTALL_LINES: Record<string, string> = {
  brew: 'brew install redis',
  'apt-get': 'sudo apt-get install redis-server',
  dnf: 'sudo dnf install valkey',
  apk: 'sudo apk add redis',
  pacman: 'sudo pacman -S valkey',
  zypper: 'sudo zypper install redis',
  pkg: 'sudo pkg install redis',
};

/**
 * The server program to run: RCT_SERVER, else one on PATH, else the distribution's package,
 * which on Debian and Ubuntu is unpacked into a cache folder the first time.
 */
export async function findServer(options: UnpackOptions = {}): Promise<string> {
  if (process.env.RCT_SERVER) return namedServer(process.env.RCT_SERVER, 'RCT_SERVER');
  const found = onPath(FAMILIES.map((family) => `${family}-server`)) ?? unpackedServer();
  if (found !== undefined) return found;
  if (!onPath(['apt-get']) || !onPath(['dpkg-deb'])) throw noServer('');
  return unpackServer(options).catch((error: unknown) => {
    if (!(error instanceof RctError) || error.kind === 'interrupted') throw error;
    throw noServer(` ${error.message}`);
  });
}

/** A server that the user named by its path, or by its name on PATH. `label` says where. */
export function namedServer(name: string, label: string): string {
  const found = name.includes('/') ? [resolve(name)].find(isProgram) : onPath([name]);
  if (found !== undefined) return found;
  const problem = existsSync(name) ? 'is not a program' : 'does not exist';
  throw usageError(
    'no-server',
    `${label} names ${quoteInput(name)}, which ${problem}.`,
    'Give the path of a redis-server or valkey-server program.',
  );
}

/** The CLI or the benchmark tool that came with a server, by default with the one in use. */
export async function findServerTool(tool: 'cli' | 'benchmark', program?: string): Promise<string> {
  const server = program ?? (await findServer());
  const families = basename(server).includes('valkey') ? FAMILIES.toReversed() : FAMILIES;
  // One from elsewhere on PATH could be of another version, and so be no fair witness.
  const found = families.map((name) => join(dirname(server), `${name}-${tool}`)).find(isProgram);
  if (found !== undefined) return found;
  throw usageError(
    'no-server',
    `Found no redis-${tool} or valkey-${tool} beside ${server}.`,
    'Set RCT_SERVER to a server that has its tools in the same folder.',
  );
}

function noServer(cause: string): RctError {
  const line = Object.entries(INSTALL_LINES).find(([manager]) => onPath([manager]))?.[1];
  return usageError(
    'no-server',
    `Found no redis-server or valkey-server on PATH, and RCT_SERVER is not set.${cause}`,
    line ? `Install one: ${line}` : 'Install Redis or Valkey, or set RCT_SERVER to its path.',
  );
}

function onPath(names: readonly string[]): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return names.flatMap((name) => folders.map((folder) => resolve(folder, name))).find(isProgram);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
