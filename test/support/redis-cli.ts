import { execa } from 'execa';
import { findServerTool } from '../../src/sandbox/find-server.js';
import type { RunOptions } from './cli.js';

/** Runs the redis-cli or valkey-cli that came with the server under test, with no colours. */
export async function redisCli(args: (string | number)[], { input = '', env }: RunOptions = {}) {
  const { exitCode, stdout, stderr } = await execa(await findServerTool('cli'), args.map(String), {
    input,
    env: { TERM: 'dumb', REDISCLI_AUTH: undefined, ...env },
    reject: false,
    timeout: 100_000,
  });
  return { code: exitCode, stdout, stderr, output: `${stdout}\n${stderr}` };
}
