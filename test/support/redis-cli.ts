import { execa } from 'execa';
import { findServerTool } from '../../src/sandbox/find-server.js';
import type { RunOptions } from './cli.js';

/** Runs the redis-cli or valkey-cli that came with the server under test, with no colours. */
export async function redisCli(args: (string | number)[], { input = '', env }: RunOptions = {}) {
  const child = execa(await findServerTool('cli'), args.map(String), {
    env: { TERM: 'dumb', REDISCLI_AUTH: undefined, ...env },
    reject: false,
    timeout: 60_000,
  });
  // Each of reshard's questions swallows all the input that there is, so it gets a line at a time.
  const lines = args.includes('reshard') ? `${input}`.split(/(?<=\n)/) : [];
  if (lines.length < 2) child.stdin.end(input);
  else {
    child.stdout.on('data', (chunk) => {
      if (/[?:] $/.test(`${chunk}`)) child.stdin.write(lines.shift() ?? '');
    });
  }
  const { exitCode, stdout, stderr } = await child;
  return { code: exitCode, stdout, stderr, output: `${stdout}\n${stderr}` };
}
