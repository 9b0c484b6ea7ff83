import { writeFileSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { sandboxDown } from '../../src/sandbox/down.js';
import { findServer, findServerTool } from '../../src/sandbox/find-server.js';
import { shellWord } from '../../src/text/wording.js';
import { onCleanup, tempDir } from './cleanup.js';
import { RCT } from './cli.js';
import { eventually } from './eventually.js';

/** The environment of a reader of the manual: `rct` on PATH, and no sandbox yet. */
export async function readerEnvironment() {
  const [bin, state] = [tempDir(), tempDir()];
  const install = (name: string, ...words: string[]) =>
    writeFileSync(join(bin, name), `#!/bin/sh\nexec ${words.map(shellWord).join(' ')} "$@"\n`, {
      mode: 0o755,
    });
  install('rct', process.execPath, RCT);
  // The manual tells a reader who has Valkey to type valkey-cli.
  const cli = await findServerTool('cli');
  if (basename(cli) !== 'redis-cli') install('redis-cli', cli);
  onCleanup(() => sandboxDown(join(state, 'rct', 'sandbox'), { timeoutMs: 60_000 }));
  return {
    PATH: `${bin}${delimiter}${process.env.PATH}`,
    XDG_STATE_HOME: state,
    RCT_SERVER: await findServer(),
  };
}

/** One bash, into which blocks of the manual are typed, so that its variables and jobs last. */
export async function openTerminal() {
  const cwd = tempDir();
  const env = await readerEnvironment();
  const shell = execa('bash', ['-u'], {
    cwd,
    env,
    extendEnv: false,
    detached: true,
    all: true,
    buffer: false,
    reject: false,
  });
  let screen = '';
  shell.all.on('data', (chunk) => (screen += chunk));
  onCleanup(() => (process.kill(-shell.pid!, 'SIGKILL'), shell));
  let typed = 0;

  /** Each line must exit 0, unless its comment says "exits N". Gives what the block printed. */
  async function type(block: string) {
    const start = screen.length;
    for (const line of block.trim().split('\n')) {
      const mark = `-- line ${++typed} exited with`;
      shell.stdin.write(`${line}\necho "${mark} $?"\n`);
      const code = await eventually(() => new RegExp(`${mark} (\\d+)\n`).exec(screen)![1], 100_000);
      expect(code, `${line}\n${screen.slice(start)}`).to.equal(
        /# exits (\d+)/.exec(line)?.[1] ?? '0',
      );
    }
    return screen.slice(start);
  }
  return { cwd, type, screen: () => screen };
}
