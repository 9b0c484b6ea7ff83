import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

/** Where unpacked servers are kept. */
export function serverCacheFolder(): string {
  return join(baseFolder('XDG_CACHE_HOME', '.cache'), 'rct', 'servers');
}

/** One for each user, so that `sandbox down` works from any folder. */
export function defaultSandboxFolder(): string {
  return join(baseFolder('XDG_STATE_HOME', '.local/state'), 'rct', 'sandbox');
}

function baseFolder(variable: string, belowHome: string): string {
  const given = process.env[variable] ?? '';
  return isAbsolute(given) ? given : join(homedir(), belowHome);
}
