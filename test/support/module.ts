import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execaSync } from 'execa';

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/rct', import.meta.url));

/**
 * The path of the module `box`, which has `BOX.SET key number` and `BOX.GET key`. It is compiled
 * on first use, so a test begins with `needsProgram(this, 'cc')`.
 */
export function boxModule() {
  return compiledModule('module.c');
}

/** The path of the module that a C file in this folder compiles to. */
export function compiledModule(file: string) {
  const source = fileURLToPath(new URL(file, import.meta.url));
  const digest = createHash('sha1').update(readFileSync(source)).digest('hex').slice(0, 12);
  const path = join(CACHE, `module-${digest}.so`);
  if (existsSync(path)) return path;
  mkdirSync(CACHE, { recursive: true });
  // Other test processes may be compiling it too.
  const draft = `${path}.${process.pid}`;
  execaSync('cc', ['-shared', '-fPIC', '-o', draft, source]);
  renameSync(draft, path);
  return path;
}

/** Settings that load it. `atomic` allows Valkey's atomic migration, and `v2` makes it newer. */
export function withBoxModule(...options: ('atomic' | 'v2')[]) {
  return { loadmodule: [[boxModule(), ...options].join(' ')] };
}
