import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { check, plan, type ChangeEvent, type ChangeRequest } from '../../src/index.js';
import { readSandboxState } from '../../src/formats/sandbox-state.js';
import { isRunning } from '../../src/sandbox/process-identity.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { halfMove } from '../support/damage.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import type { TestNode } from '../support/node.js';

const run = async (request: ChangeRequest) => (await plan(request)).run();
const range = (first: number, last: number) =>
  Array.from({ length: last - first + 1 }, (_, n) => first + n);
const beginsMove = (event: ChangeEvent) => event.type === 'task' && event.title.startsWith('Move ');

// Each test goes on with the cluster that the one before has left.
describe('changing a cluster with the library', () => {
  let cluster: TestCluster;
  let [a, b, c, extra]: TestNode[] = [];
  let [address, keys]: [string, Entries] = ['', new Map()];

  before(async () => {
    [a, b, c, extra] = await startNodes(4);
    cluster = new TestCluster([a, b, c], [], [extra]);
    address = a.address;
  });

  const moveTo = (to: TestNode, first: number, last: number): ChangeRequest => ({
    operation: 'reshard',
    address,
    to: to.address,
    ranges: [[first, last]],
  });

  it('plans without changing anything, and runs the plan once', async () => {
    const planned = await plan({ operation: 'create', nodes: [a, b, c].map((n) => n.address) });
    expect(planned.steps.map(({ kind }) => kind)).to.have.members(['join', 'assign-slots']);
    expect(await a.call('CLUSTER', 'SLOTS')).to.be.empty;
    expect((await planned.run()).shards).to.have.length(3);
    await cluster.expectHealthy();
    expect((await planned.run()).status).to.equal('unchanged');
    [a, b, c] = await Promise.all([0, 8000, 16000].map((slot) => cluster.ownerOf(slot)));
    keys = await fill(cluster, 4000, { slots: range(0, 199) });
  });

  it('checks with zones, and stops waiting on a signal', async () => {
    const { shards } = await check(address, { zones: { [a.address]: 'east' } });
    expect(shards[0].primary.zone).to.equal('east');
    const waiting = { strict: true, waitMs: 5000, signal: AbortSignal.timeout(50) };
    await expectError('interrupted', check(address, waiting));
  });

  it('stops on a signal, and goes on without moving a count twice', async () => {
    const request = {
      operation: 'reshard',
      address,
      to: b.id,
      from: [a.address],
      slots: 200,
    } as const;
    const planned = await plan(request, { engine: 'migrate', rate: 2000, verify: 'reads' });
    const stop = new AbortController();
    const events: ChangeEvent[] = [];
    const onEvent = (event: ChangeEvent) => {
      events.push(event);
      if (events.some(beginsMove) && event.type === 'progress' && event.done > 0) stop.abort();
    };
    const before = (await cluster.observe()).byId.get(b.id)!.slots.size;
    await expectError('interrupted', planned.run({ signal: stop.signal, onEvent }));
    expect(events).to.deep.include({ type: 'task', title: 'Move 200 slots' });
    await cluster.expectHealthy();
    await planned.run();
    expect((await cluster.observe()).byId.get(b.id)!.slots.size).to.equal(before + 200);
    await expectKeys(cluster, keys);
    await run(moveTo(a, 0, 199));
  });

  it('refuses a plan that is stale, and an option that it does not know', async () => {
    const planned = await plan(moveTo(b, 0, 9));
    await expectError('bad-usage', planned.run({ dryRun: true } as any));
    await run(moveTo(c, 0, 9));
    await expectError('stale-plan', planned.run());
    expect(await cluster.ownerOf(0)).to.equal(c);
  });

  it('holds the lock, and gives it up when its listener throws', async () => {
    const slow = await plan(moveTo(b, 10, 199), { engine: 'migrate', rate: 50 });
    const other = await plan({ operation: 'spread', address });
    let [isMoving, mustThrow] = [false, false];
    const onEvent = (event: ChangeEvent) => {
      isMoving ||= beginsMove(event);
      if (mustThrow) throw new Error('my own mistake');
    };
    const running = slow.run({ onEvent }).catch((error) => error);
    await eventually(() => isMoving);
    await expectError('operation-running', other.run());
    mustThrow = true;
    expect((await other.run({ waitForLockMs: 60_000 })).status).to.equal('unchanged');
    expect((await running).message).to.equal('my own mistake');
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  });

  it('finishes a half-done move, or calls it off', async () => {
    for (const [callOff, owner] of [
      [true, c],
      [false, b],
    ] as const) {
      await halfMove(c, b, 5);
      await run({ operation: 'fix', address, callOff });
      expect(await cluster.ownerOf(5)).to.equal(owner);
      await expectKeys(cluster, keys);
    }
  });

  it('saves a plan for the command line, and applies a cluster file', async () => {
    const file = join(tempDir(), 'file');
    await (await plan(moveTo(a, 5, 5))).save(file);
    await rctExits(0, ['apply', file, '--yes']);
    expect(await cluster.ownerOf(5)).to.equal(a);

    const nodes = [a, b, c, extra].map((node) => node.address);
    writeFileSync(file, JSON.stringify({ version: 1, replicas: 0, nodes }));
    const planned = await plan({ operation: 'apply', file });
    await expectError('cannot-write', planned.save(file));
    expect((await planned.run()).shards.map(({ slotCount }) => slotCount)).to.deep.equal(
      Array(4).fill(4096),
    );
    await expectKeys(cluster, keys);
  });

  it('drains and removes a node, and adds it as a replica', async () => {
    await run({ operation: 'rebalance', address, weights: { [extra.address]: 0 } });
    const { shards } = await run({ operation: 'del-node', address, node: extra.address });
    expect(shards).to.have.length(3);
    await run({
      operation: 'add-node',
      address,
      node: extra.address,
      as: 'replica',
      primary: a.id,
    });
    expect((await extra.info()).fields.get('master_link_status')).to.equal('up');
    await expectKeys(cluster, keys);
  });

  it('fails over, and forces that only with consent to a loss of data', async () => {
    const roleOf = async (node: TestNode) => (await node.info()).fields.get('role');
    const forced = await plan({
      operation: 'failover',
      address,
      node: extra.address,
      mode: 'takeover',
    });
    expect(forced.dataLoss).not.to.be.empty;
    await expectError('data-loss', forced.run());
    expect(await roleOf(extra)).to.equal('slave');
    await forced.run({ acceptDataLoss: true });
    expect(await roleOf(extra)).to.equal('master');

    const zones = { [extra.address]: 'east' };
    await (await plan({ operation: 'evacuate', address, hostOrZone: 'east' }, { zones })).run();
    expect(await roleOf(a)).to.equal('master');
    await expectKeys(cluster, keys);
  });
});

describe('a sandbox from the library', () => {
  it('adds no signal handler, prints nothing, and ends with a process that forgets it', async () => {
    const TMPDIR = tempDir();
    const code = `
      import { once } from 'node:events';
      import { plan, startSandbox } from 'rct';
      process.on('newListener', (name) => /^SIG|exit/.test(name) && console.log(name));
      const { address, spares: [node], dir } = await startSandbox({ shards: 1, replicas: 0, spare: 1 });
      await (await plan({ operation: 'add-node', address, node })).run();
      process.send(dir);
      await once(process, 'message');`;
    const child = execa(process.execPath, ['--input-type=module', '--eval', code], {
      env: { TMPDIR, NODE_OPTIONS: undefined },
      ipc: true,
    });
    onCleanup(() => child.kill('SIGKILL'));
    const dir = (await child.getOneMessage()) as string;
    const servers = (await readSandboxState(dir))!.nodes.map((node) => node.process!);
    expect(servers.filter(isRunning)).to.have.length(2);
    await child.sendMessage('end');
    expect(await child).to.include({ stdout: '', stderr: '' });
    await eventually(() => !servers.some(isRunning) && !existsSync(dir));
    expect(readdirSync(TMPDIR)).to.be.empty;
  });
});
