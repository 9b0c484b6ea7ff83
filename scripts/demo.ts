// The main job, through the CLI: create a cluster, fill it, reshard it under live writes, check it,
// and read everything back. Meanwhile a client with no cluster mode counts through the proxy.
// `--rct PROGRAM` runs an installed rct in place of this checkout's.
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { execa, type Options } from 'execa';
import { colors } from '../src/cli/output.js';
import { messageOf } from '../src/errors/rct-error.js';
import { count, shellWord } from '../src/text/wording.js';
import type { SandboxStatus } from '../src/sandbox/status.js';
import { DemoClient, DemoCounter } from './demo-client.js';

const KEYS = 50_000;
const SLOTS = '2000';

const { values } = parseArgs({ options: { rct: { type: 'string' } } });
const program = values.rct ?? fileURLToPath(new URL('../bin/run.js', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'rct-demo-'));
const inSandbox = ['--dir', join(scratch, 'sandbox')];
// The sandbox has no password, whatever the user's own clusters have.
const env = { RCT_USER: undefined, RCT_PASSWORD: undefined, REDISCLI_AUTH: undefined };

const stopping = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => stopping.abort(128 + constants.signals[signal]));
}
// A reader that has left must not keep the clean-up from running.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await mainJob();
} catch (error) {
  if (!stopping.signal.aborted) console.error(`\nThe demo failed: ${messageOf(error)}`);
  process.exitCode = stopping.signal.aborted ? Number(stopping.signal.reason) : 1;
} finally {
  heading('Clean up');
  // In a process group of its own, a further Ctrl-C does not reach it.
  await rct(['sandbox', 'down', ...inSandbox], { detached: true, cancelSignal: undefined });
  rmSync(scratch, { recursive: true, force: true });
}
if (!process.exitCode) console.log('\nFor a cluster of your own to try: bin/run.js sandbox up');

async function mainJob(): Promise<void> {
  heading('Start six empty servers');
  await rct(['sandbox', 'up', '--bare', ...inSandbox]);
  const addresses = (await sandboxNodes()).map(({ address }) => address);

  heading('Create a cluster of three shards, each with a replica');
  await rct(['create', ...addresses, '--replicas', '1', '--yes']);
  const target = (await sandboxNodes()).find(({ state }) => state === 'primary')?.address ?? '';

  heading(`Write ${count(KEYS, 'key')}`);
  const client = new DemoClient(addresses, stopping.signal);
  let proxy: ReturnType<typeof startProxy> | undefined;
  let counter: DemoCounter | undefined;
  try {
    await client.fill(KEYS);
    await rct(['info', target]);

    heading('Serve the cluster at one address, for clients with no cluster mode');
    proxy = startProxy(target);
    counter = new DemoCounter(await proxy.address);
    await counter.start();

    heading('Move slots while a cluster client writes, and a plain one counts through the proxy');
    const move = ['--to', target, '--from', 'all', '--slots', SLOTS];
    const writes = await client.writeDuring(() =>
      rct(['reshard', target, ...move, '--verify', '--yes']),
    );
    console.log(`Meanwhile the cluster client made ${count(writes, 'write')}, and none failed.`);

    heading('Fail over while the plain client keeps counting');
    await rct(['failover', target, '--yes']);
    const counted = count(await counter.stop(), 'increment');
    console.log(`Through the proxy went ${counted}. None failed, and every count is exact.`);

    heading('Check the cluster');
    await rct(['check', target]);

    heading('Read everything back');
    console.log(`All ${count(await client.readBack(), 'key')} hold what was last written.`);
  } finally {
    client.close();
    counter?.close();
    await proxy?.stop();
  }
}

function startProxy(cluster: string): { address: Promise<string>; stop(): Promise<unknown> } {
  const args = ['proxy', cluster, '--listen', '127.0.0.1:0'];
  echo(args);
  const child = execa(program, args, { env, stdin: 'ignore', stderr: 'inherit', reject: false });
  const address = new Promise<string>((resolve, reject) => {
    createInterface(child.stdout).once('line', (line) => {
      console.log(line);
      resolve(line.slice(line.lastIndexOf(' ') + 1));
    });
    void child.then(() => reject(new Error('rct proxy did not start.')));
  });
  return { address, stop: () => (child.kill(), child) };
}

function echo(args: string[]): void {
  console.log(colors.cyan(`$ rct ${args.map(shellWord).join(' ')}`));
}

function heading(text: string): void {
  console.log(`\n${colors.bold(`== ${text}`)}`);
}

async function rct(args: string[], options: Options = {}): Promise<void> {
  echo(args);
  const { failed, exitCode } = await execa(program, args, {
    cwd: scratch,
    env,
    stdio: ['ignore', 'inherit', 'inherit'],
    reject: false,
    cancelSignal: stopping.signal,
    ...options,
  });
  if (failed) throw new Error(`rct ${args[0]} ended with code ${exitCode ?? 'none'}.`);
}

async function sandboxNodes(): Promise<SandboxStatus['nodes']> {
  const { stdout } = await execa(program, ['sandbox', 'status', '--json', ...inSandbox]);
  return (JSON.parse(stdout) as SandboxStatus).nodes;
}
