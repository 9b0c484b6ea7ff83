// This file runs before anything is installed, so it imports only from Node.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** Installs what package-lock.json names, unless just that is there already. */
export function installDependencies() {
  if (isInstalled()) return;
  console.error('Installing dependencies...');
  const flags = [
    '--include=dev',
    '--include=optional',
    // No dependency needs its install script, and ours would come back here.
    '--ignore-scripts',
    // The npm that runs this script passes its own settings down, such as -g or --dry-run.
    '--global=false',
    '--location=project',
    '--dry-run=false',
    `--prefix=${ROOT}`,
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
  ];
  // Its stdout goes to stderr, because `npm pack` prints the name of the tarball on ours.
  execFileSync('npm', ['ci', ...flags], { cwd: ROOT, stdio: ['ignore', 2, 2] });
}

// npm writes node_modules/.package-lock.json last, so an install that was cut short has none.
function isInstalled() {
  const record = createRequire(import.meta.url)
    .resolve.paths('esbuild')
    .map((folder) => join(folder, '.package-lock.json'))
    .find((path) => existsSync(path));
  if (record === undefined) return false;
  const installed = packagesOf(record);
  return Object.entries(packagesOf(join(ROOT, 'package-lock.json'))).every(
    ([path, { version, optional }]) => !path || optional || installed[path]?.version === version,
  );
}

function packagesOf(lockFile) {
  return JSON.parse(readFileSync(lockFile, 'utf8')).packages;
}
