import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { readSandboxState } from '../../src/formats/sandbox-state.js';
import { sandboxDown } from '../../src/sandbox/down.js';
import { identify, isRunning } from '../../src/sandbox/process-identity.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { RCT, rctExits } from '../support/cli.js';
import { eventually } from '../support/eventually.js';

const ONE_BARE = ['--bare', '--shards', '1', '--replicas', '0'];

// Prints each signal that it gets, and exits on SIGUSR2.
const LISTENER = `
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']) process.on(name, () => console.log(name));
  process.on('SIGUSR2', () => process.exit(7));
  setInterval(() => {}, 1000);
  console.log(process.pid);`;

/** Starts a run as a shell starts a job: in a process group of its own. */
function startRun(flags: string[], command: string[], env: Record<string, string> = {}) {
  const tmp = tempDir();
  const child = execa(process.execPath, [RCT, 'sandbox', 'run', ...flags, '--', ...command], {
    env: { TMPDIR: tmp, NODE_DISABLE_COMPILE_CACHE: '1', NODE_OPTIONS: undefined, ...env },
    detached: true,
    reject: false,
  });
  onCleanup(() => (child.kill('SIGKILL'), child));
  let stdout = '';
  child.stdout.on('data', (chunk) => (stdout += chunk));
  const servers = async () => {
    const [folder] = readdirSync(tmp);
    const state = folder ? await readSandboxState(join(tmp, folder)) : undefined;
    return (state?.nodes ?? []).flatMap((node) => node.process ?? []);
  };
  const lines = () => stdout.split('\n').slice(0, -1);
  const printed = (count: number) => eventually(() => lines().length >= count);
  return { child, servers, lines, printed, litter: () => readdirSync(tmp) };
}

describe('rct sandbox run', () => {
  it("does not pass on the login of the user's own cluster", async () => {
    const env = { RCT_USER: 'ops', RCT_PASSWORD: 'one', REDISCLI_AUTH: 'two' };
    const { child } = startRun(ONE_BARE, [process.execPath, RCT, 'info'], env);
    expect((await child).exitCode).to.equal(0);
  });

  it("gives runs side by side a cluster each, and leaves the user's sandbox alone", async () => {
    const env = { XDG_STATE_HOME: tempDir() };
    const own = join(env.XDG_STATE_HOME, 'rct/sandbox');
    onCleanup(() => sandboxDown(own, { timeoutMs: 60_000 }));
    const before = await rctExits(0, ['sandbox', 'up', ...ONE_BARE, '--json'], { env });

    const script = `echo $RCT_CLUSTER $RCT_SANDBOX_SPARES; read -r key
      "$0" "$1" exec -- INCR "$key"; "$0" "$1" sandbox status --json; exit 42`;
    const flags = ['--replicas', '0', '--spare', '1'];
    const runs = [0, 1].map(() =>
      startRun(flags, ['sh', '-c', script, process.execPath, RCT], env),
    );
    await Promise.all(runs.map((run) => run.printed(1)));
    const servers = (await Promise.all(runs.map((run) => run.servers()))).flat();
    expect(servers.filter(isRunning)).to.have.length(8);
    for (const run of runs) run.child.stdin.end('counter\n');
    for (const run of runs) {
      expect((await run.child).exitCode).to.equal(42);
      const [addresses, counter, ...json] = run.lines();
      const { address, nodes } = JSON.parse(json.join(''));
      expect(addresses).to.equal(`${address} ${nodes[3].address}`);
      expect(counter).to.match(/\b1$/);
      expect(run.litter()).to.be.empty;
    }
    expect(servers.filter(isRunning)).to.be.empty;

    const refused = await startRun(['--dir', own], ['true']).child;
    expect(refused.exitCode).to.equal(3);
    const after = await rctExits(0, ['sandbox', 'status', '--json'], { env });
    expect(after.json).to.deep.equal(before.json);
  });

  it('hands over the words after -- as they are', async () => {
    const words = ['--help', '--json', 'a', '', '--', 'b c', 'a', '--cluster', '-h'];
    const run = startRun(ONE_BARE, ['printf', '%s\\n', ...words]);
    expect((await run.child).exitCode).to.equal(0);
    expect(run.lines()).to.deep.equal(words);
    const { stderr } = await rctExits(2, ['sandbox', 'run', 'ls', '--dir', 'x']);
    expect(stderr).to.include('after --');
  });

  for (const [where, prefix] of [
    ['in its group', []],
    ['that has left its group', ['perl', '-e', 'setpgrp; exec @ARGV', '--']],
  ] as const) {
    it(`lets each signal reach a command ${where} once`, async () => {
      const run = startRun(ONE_BARE, [...prefix, process.execPath, '-e', LISTENER]);
      await run.printed(1);
      const pid = run.child.pid!;
      // A negative ID means the whole group, to which a terminal sends Ctrl-C.
      const sent = [
        [pid, 'SIGTERM'],
        [-pid, 'SIGINT'],
        [pid, 'SIGHUP'],
        [-pid, 'SIGQUIT'],
        [pid, 'SIGTERM'],
      ] as const;
      for (const [index, [target, signal]] of sent.entries()) {
        process.kill(target, signal);
        await run.printed(index + 2);
      }
      process.kill(pid, 'SIGUSR2');
      expect((await run.child).exitCode).to.equal(7);
      expect(run.lines().slice(1)).to.deep.equal(sent.map(([, signal]) => signal));
      expect(run.litter()).to.be.empty;
    });
  }

  it('exits as a shell would when the command is killed or cannot run', async () => {
    const text = join(tempDir(), 'text');
    writeFileSync(text, '');
    const commands = [['sh', '-c', 'kill -9 $$'], ['no-such-program'], [text], [`${text}/below`]];
    const runs = commands.map((command) => startRun(ONE_BARE, command));
    const results = await Promise.all(runs.map((run) => run.child));
    expect(results.map(({ exitCode }) => exitCode)).to.deep.equal([137, 127, 126, 126]);
    expect(results[1].stderr).to.match(/no-such-program.*no such program/);
    expect(runs.flatMap((run) => run.litter())).to.be.empty;
  });

  it('does not run the command after a signal during the start', async () => {
    const server = join(tempDir(), 'server');
    writeFileSync(server, '#!/bin/sh\nexec sleep 600\n', { mode: 0o755 });
    const run = startRun([...ONE_BARE, '--server', server], ['echo', 'ran']);
    await eventually(async () => (await run.servers()).length === 1);
    const servers = await run.servers();
    run.child.kill('SIGHUP');
    expect(await run.child).to.include({ exitCode: 129, stdout: '' });
    expect(servers.filter(isRunning)).to.be.empty;
    expect(run.litter()).to.be.empty;
  });

  it('leaves no process and none of its own files when rct is killed', async () => {
    const dir = tempDir();
    writeFileSync(join(dir, 'notes.txt'), 'mine');
    const run = startRun([...ONE_BARE, '--dir', dir], [process.execPath, '-e', LISTENER]);
    await run.printed(1);
    const server = (await readSandboxState(dir))!.nodes[0].process!;
    const command = identify(Number(run.lines()[0]))!;
    run.child.kill('SIGKILL');
    await eventually(() => ![server, command].some(isRunning));
    await eventually(() => !existsSync(join(dir, 'sandbox.json')));
    expect(readdirSync(dir)).to.deep.equal(['notes.txt']);
    expect(readFileSync(join(dir, 'notes.txt'), 'utf8')).to.equal('mine');
  });
});
