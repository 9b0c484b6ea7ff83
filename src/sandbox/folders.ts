import { mkdtemp } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { failure } from '../errors/rct-error.js';
import { describeFileError } from '../files/text-file.js';

/** Where unpacked servers are kept. */
export function serverCacheFolder(): string {
  return join(baseFolder('XDG_CACHE_HOME', '.cache'), 'rct', 'servers');
}

/** One for each user, so that `sandbox down` works from any folder. */
export function defaultSandboxFolder(): string {
  return join(baseFolder('XDG_STATE_HOME', '.local/state'), 'rct', 'sandbox');
}

export function makeTemporaryFolder(prefix: string): Promise<string> {
  return mkdtemp(resolve(tmpdir(), prefix)).catch((error: unknown) => {
    const message = `Cannot make a folder in ${tmpdir()}: ${describeFileError(error)}.`;
    throw failure('cannot-write', message, 'Set TMPDIR to a folder that you may write to.');
  });
}

function baseFolder(variable: string, belowHome: string): string {
  const given = process.env[variable] ?? '';
  return isAbsolute(given) ? given : join(homedir(), belowHome);
}
