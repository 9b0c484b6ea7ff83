import { existsSync, readdirSync, readFileSync, writeFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { readSandboxState, writeSandboxState } from '../../src/formats/sandbox-state.js';
import { sandboxDown } from '../../src/sandbox/down.js';
import { findServer } from '../../src/sandbox/find-server.js';
import { loopbackHosts } from '../../src/sandbox/ports.js';
import { endProcess, identify, isRunning } from '../../src/sandbox/process-identity.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rct, rctExits, startRct } from '../support/cli.js';
import { eventually } from '../support/eventually.js';

const TWO_BARE = ['--bare', '--shards', 2, '--replicas', 0];

function newSandbox() {
  const dir = join(tempDir(), 'my sandbox');
  onCleanup(() => sandboxDown(dir, { timeoutMs: 60_000 }));
  const args = (verb: string, more: (string | number)[]) => [
    'sandbox',
    verb,
    '--dir',
    dir,
    ...more,
  ];
  return {
    dir,
    run: (code: number, verb: string, ...more: (string | number)[]) =>
      rctExits(code, args(verb, more)),
    start: (...more: (string | number)[]) => startRct(args('up', more)),
    processes: async () =>
      ((await readSandboxState(dir))?.nodes ?? []).flatMap((node) => node.process ?? []),
  };
}

function script(body: string) {
  const path = join(tempDir(), 'server');
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

const statesOf = ({ json }: { json: any }) => json.nodes.map(({ state }: any) => state);

describe('rct sandbox', () => {
  it('starts a healthy cluster, restarts a dead node, and leaves nothing', async () => {
    const sandbox = newSandbox();
    const up = await sandbox.run(0, 'up', '--spare', 1, '--json');
    const roles = [...Array(3).fill('primary'), ...Array(3).fill('replica'), 'unjoined'];
    expect(statesOf(up)).to.have.members(roles);
    const hosts = new Set(up.json.nodes.map(({ address }: any) => address.split(':')[0]));
    expect([...hosts]).to.deep.equal(await loopbackHosts());
    await rctExits(0, ['check', up.json.address]);

    const refused = await sandbox.run(3, 'up', '--shards', 4);
    expect(refused.stderr).to.include('with --shards 3');

    await rctExits(0, ['set-timeout', up.json.address, '20s', '--yes']);
    const before = await sandbox.processes();
    await endProcess(before[5]);
    const degraded = await sandbox.run(1, 'status');
    expect(degraded.stdout).to.include('stopped').and.include(`up --dir '${sandbox.dir}'`);
    expect(degraded.stdout).to.include('comes back without its keys');
    const again = await sandbox.run(0, 'up', '--json');
    expect(statesOf(again)).to.deep.equal(statesOf(up));
    const after = await sandbox.processes();
    expect(after.slice(0, 5)).to.deep.equal(before.slice(0, 5));
    const asked = ['call', up.json.address, '--', 'CONFIG', 'GET', 'cluster-node-timeout'];
    expect((await rctExits(0, asked)).stdout.match(/"\d+"/g)).to.eql(Array(6).fill('"20000"'));

    process.kill(after[0].pid, 'SIGSTOP');
    expect((await sandbox.run(1, 'status')).stdout).to.include(`kill -CONT ${after[0].pid}`);
    expect((await sandbox.run(0, 'down', '--json')).json.stopped).to.equal(7);
    expect(after.filter(isRunning)).to.be.empty;
    expect(existsSync(sandbox.dir)).to.equal(false);
    expect((await sandbox.run(0, 'down', '--json')).json.status).to.equal('unchanged');
    expect((await sandbox.run(1, 'status')).stdout).to.include('rct sandbox up');
  });

  it('starts one set of servers when it is run twice at once', async () => {
    const sandbox = newSandbox();
    const [a, b] = await Promise.all([0, 1].map(() => sandbox.run(0, 'up', ...TWO_BARE, '--json')));
    expect(statesOf(a)).to.deep.equal(['unjoined', 'unjoined']);
    expect(a.json).to.deep.equal(b.json);
  });

  it("spares a process that has since got a server's ID, and files that it did not make", async () => {
    const sandbox = newSandbox();
    await sandbox.run(0, 'up', ...TWO_BARE);
    writeFileSync(join(sandbox.dir, 'notes.txt'), 'mine');
    const state = (await readSandboxState(sandbox.dir))!;
    await endProcess(state.nodes[0].process!);
    const stranger = execa('sleep', ['600'], { reject: false });
    onCleanup(() => stranger.kill());
    state.nodes[0].process!.pid = stranger.pid!;
    writeSandboxState(sandbox.dir, state);

    expect((await sandbox.run(0, 'down', '--json')).json.stopped).to.equal(1);
    expect(identify(stranger.pid!)).to.exist;
    expect(readdirSync(sandbox.dir)).to.deep.equal(['notes.txt']);
  });

  it('ends the other servers when one fails to start, and gives its reason', async () => {
    const sandbox = newSandbox();
    const pids = join(tempDir(), 'pids');
    const server = script(`echo $$ >> '${pids}'
      case $1 in *node-2*) echo 'out of luck' >&2; exit 1 ;; esac
      exec '${await findServer()}' "$@"`);
    const { stderr } = await sandbox.run(1, 'up', ...TWO_BARE, '--server', server);
    expect(stderr).to.include('out of luck');
    const started = readFileSync(pids, 'utf8').trim().split('\n').map(Number);
    expect(started.map(identify)).to.deep.equal([undefined, undefined]);
    expect(existsSync(sandbox.dir)).to.equal(false);
  });

  async function stuckStart() {
    const sandbox = newSandbox();
    const up = sandbox.start(...TWO_BARE, '--server', script('exec sleep 600'));
    await eventually(async () => (await sandbox.processes()).length === 2);
    return { sandbox, up, started: await sandbox.processes() };
  }

  it('cleans up after Ctrl-C', async () => {
    const { sandbox, up, started } = await stuckStart();
    up.kill('SIGINT');
    expect((await up.done).code).to.equal(130);
    expect(started.filter(isRunning)).to.be.empty;
    expect(existsSync(sandbox.dir)).to.equal(false);
  });

  it('starts afresh after a start that was killed', async () => {
    const { sandbox, up, started } = await stuckStart();
    up.kill('SIGKILL');
    await up.done;
    expect(started.filter(isRunning)).to.have.length(2);
    await sandbox.run(0, 'up', ...TWO_BARE);
    expect(started.filter(isRunning)).to.be.empty;
  });

  it('refuses bad input before it starts or removes anything', async () => {
    const sandbox = newSandbox();
    const kept = join(sandbox.dir, 'node-1');
    mkdirSync(kept, { recursive: true });
    const results = await Promise.all([
      sandbox.run(3, 'up'),
      sandbox.run(2, 'up', '--shards', 100, '--replicas', 2),
      sandbox.run(2, 'up', '--server', kept),
      rct(['sandbox', 'up', '--dir', script('')]),
    ]);
    const causes = ['already holds node-1', 'at most 200', 'is not a program', 'it is a file'];
    results.forEach(({ stderr }, index) => expect(stderr).to.include(causes[index]));
    expect(readdirSync(sandbox.dir)).to.deep.equal(['node-1']);
  });
});
