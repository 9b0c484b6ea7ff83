import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { execa } from 'execa';
import { tempDir } from '../support/cleanup.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** What a clone would hold if the working tree were committed. */
export async function copyOfCheckout() {
  const copy = tempDir();
  const listed = await run(ROOT, 'git', 'ls-files', '-z', '-co', '--exclude-standard');
  for (const file of listed.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(copy, file));
  }
  return copy;
}

/** Runs a program as from a user's shell, without what `npm run` adds, and asserts that it works. */
export async function run(cwd: string, program: string, ...args: string[]) {
  const { PATH = '', ...others } = process.env;
  const added = /^(npm_(?!config_(registry|cafile|userconfig)$)|INIT_CWD$|NODE_OPTIONS$)/;
  const env = {
    ...Object.fromEntries(Object.entries(others).filter(([name]) => !added.test(name))),
    PATH: PATH.replace(/[^:]*node_modules\/\.bin:/g, ''),
    npm_config_prefer_offline: 'true',
  };
  const options = {
    cwd,
    env,
    extendEnv: false,
    stdin: 'ignore',
    all: true,
    reject: false,
  } as const;
  const result = await execa(program, args, options);
  expect(result.exitCode, `${result.command}\n${result.all}\n`).to.equal(0);
  return result.stdout;
}
