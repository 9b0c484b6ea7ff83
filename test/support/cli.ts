import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { execa, type Options } from 'execa';
import { onCleanup, tempDir } from './cleanup.js';

export const RCT =
  process.env.RCT_TEST_CLI ?? fileURLToPath(new URL('../../bin/run.js', import.meta.url));

export interface RunOptions extends Pick<Options, 'env' | 'cwd'> {
  input?: string | Uint8Array;
}

const OUTSIDE_SETTINGS = [
  'RCT_CLUSTER',
  'RCT_USER',
  'RCT_PASSWORD',
  'REDISCLI_AUTH',
  'NODE_OPTIONS',
  'NODE_EXTRA_CA_CERTS',
];

/** Starts the built CLI with no terminal, in a scratch folder. `done` never rejects. */
export function startRct(args: (string | number)[], options: RunOptions = {}) {
  const child = execa(process.execPath, [RCT, ...args.map(String)], {
    cwd: options.cwd ?? tempDir(),
    env: {
      ...Object.fromEntries(OUTSIDE_SETTINGS.map((name) => [name, undefined])),
      ...options.env,
    },
    input: options.input ?? '',
    reject: false,
  });
  let [stdout, stderr] = ['', ''];
  child.stdout.on('data', (chunk) => (stdout += chunk));
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const done = child.then((result) => ({
    code: result.exitCode,
    stdout: result.stdout,
    stderr: result.stderr,
    /** Both streams, to show when an assertion fails. */
    output: `${result.stdout}\n${result.stderr}`,
    get json() {
      return JSON.parse(result.stdout);
    },
  }));
  onCleanup(() => (child.kill('SIGKILL'), done));
  return {
    done,
    kill: (signal: NodeJS.Signals) => child.kill(signal),
    stdout: () => stdout,
    stderr: () => stderr,
  };
}

export function rct(args: (string | number)[], options?: RunOptions) {
  return startRct(args, options).done;
}

/** Runs the CLI and asserts its exit code. */
export async function rctExits(code: number, args: (string | number)[], options?: RunOptions) {
  const result = await rct(args, options);
  expect(result.code, `rct ${args.join(' ')}\n${result.output}\n`).to.equal(code);
  return result;
}
