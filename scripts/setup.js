// Brings a fresh clone to where tests, the demo and benchmarks can run: dependencies, the build
// and a server. It skips whatever is up to date. With --package it prepares a package instead.
import { execFileSync } from 'node:child_process';
import { installDependencies, ROOT } from './dependencies.js';
import { mendGlobalGitInstall } from './global-git-install.js';

const node = (...args) => execFileSync(process.execPath, args, { cwd: ROOT, stdio: 'inherit' });

try {
  installDependencies();
  if (process.argv.includes('--package')) {
    node('scripts/build.js', '--package');
    mendGlobalGitInstall();
  } else {
    node('scripts/build.js');
    if (!process.argv.includes('--no-server')) node('--import=tsx/esm', 'scripts/server.ts');
  }
} catch (error) {
  // A step that ran has said why it failed.
  if (error.status === null && !error.signal) console.error(error.message);
  process.exitCode = error.status ?? 1;
}
