import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { reshard } from '../../src/operations/reshard.js';
import { isActive } from '../../src/topology/migration-job.js';
import { openSlotsOf } from '../../src/topology/ownership.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf, type Entries } from '../support/keys.js';
import {
  handMadeMoves,
  moveRange,
  plantStranded,
  recordWarnings,
  slots,
} from '../support/moves.js';
import { startNode, type TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';
import { startWriter } from '../support/writer.js';

const ATOMIC = { moving: { engine: 'atomic' as const } };
let server: { valkey: boolean; major: number; atomic: boolean };

async function describeServer() {
  const node = await startNode();
  const { flavor, version } = await node.info();
  const atomic = (await readJobs(node.connection, flavor)) !== undefined;
  return { valkey: flavor === 'valkey', major: parseInt(version), atomic };
}

async function runningJobs(node: TestNode) {
  return (await readJobs(node.connection, server.valkey ? 'valkey' : 'redis'))!.filter(isActive);
}

describe('the engines', () => {
  before(async () => (server = await describeServer()));

  it('lose nothing in chains and rings of moves under writes', async () => {
    const cluster = await startCluster({ shards: 4 });
    const some = SlotSet.of(Array.from({ length: 1024 }, (_, n) => n * 16));
    const keys = await fill(cluster, 8000, { slots: some });
    const writer = await startWriter(cluster, { slots: some });
    for (const engine of ['migrate', 'auto', 'migrate', 'auto'] as const) {
      for (const shape of ['01 12 23', '01 12 23 30', '01 10 23 32', '32 21 10']) {
        const { byId } = await cluster.observe();
        const moves = shape.split(' ').map((pair) => {
          const [from, to] = [...pair].map((digit) => cluster.primaries[Number(digit)]);
          return [from, to, byId.get(from.id)!.slots.lowest(400)] as [TestNode, TestNode, SlotSet];
        });
        await cluster.change(handMadeMoves(moves), { moving: { engine } });
        await cluster.expectHealthy();
      }
    }
    await expectKeys(cluster, new Map([...keys, ...(await writer.stop()).acknowledged]));
  });

  it('refuse to empty a primary that holds stranded keys, even where the server hides them', async () => {
    const cluster = await startCluster({ slots: ['0-99', '100-16383'] });
    const [holder, owner] = cluster.primaries;
    await plantStranded(holder, owner, 200, 'SET', `${tagOf(200)}stray`, 'only copy');
    await expectError('stranded-keys', moveRange(cluster, '0-99', owner));
    const { json } = await rctExits(3, [
      'del-node',
      owner.address,
      holder.id,
      '--drain',
      '--yes',
      '--json',
    ]);
    expect(json.error.code).to.equal('stranded-keys');
  });

  it('move every database', async function () {
    if (!server.valkey || server.major < 9) this.skip();
    const cluster = await startCluster({ shards: 2, config: { 'cluster-databases': 8 } });
    const [a, b] = cluster.primaries;
    const key = `${tagOf(7)}elsewhere`;
    await a.connect([['SELECT', 5]]).call('SET', key, 'in database 5');
    for (const [to, engine] of [
      [b, 'migrate'],
      [a, 'atomic'],
    ] as const) {
      expect((await moveRange(cluster, '0-9', to, { moving: { engine } })).movedKeys).to.equal(1);
      expect(`${await to.connect([['SELECT', 5]]).call('GET', key)}`).to.equal('in database 5');
    }
  });

  it('refuse a target that lacks a database that the source uses', async function () {
    if (!server.valkey || server.major < 9) this.skip();
    const config = ({ host }: { host: string }) => ({
      'cluster-databases': host === '127.0.0.1' ? 8 : 2,
    });
    const cluster = await startCluster({ shards: 2, config });
    const [source, target] = cluster.primaries;
    await source.connect([['SELECT', 5]]).call('SET', tagOf(7), 'in database 5');
    await expectError('missing-database', moveRange(cluster, '0-9', target));
  });

  it('wait for a replica whose sync is slow, and leave no marks on it', async function () {
    if (!server.valkey) this.skip();
    const cluster = await startCluster({ shards: 2, spare: 1 });
    const [[source, target], [replica]] = [cluster.primaries, cluster.spares];
    const keys = await fill(cluster, 1000, { slots: slots('0-99') });
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', 2000);
    for (const { host, port } of cluster.nodes) await replica.call('CLUSTER', 'MEET', host, port);
    await eventually(() => replica.call('CLUSTER', 'REPLICATE', source.id));
    await eventually(async () => (await source.view()).lines.some(({ id }) => id === replica.id));
    await moveRange(cluster, '0-99', target);
    await cluster.becomesHealthy();
    expect(openSlotsOf(await replica.myself()).size).to.equal(0);
    await expectKeys(cluster, keys);
  });

  it('refuse --engine atomic where there is none, and say why auto goes key by key', async function () {
    if (server.atomic) this.skip();
    const cluster = await startCluster({ shards: 2 });
    const target = cluster.primaries[1];
    await expectError('atomic-unavailable', moveRange(cluster, '0-9', target, ATOMIC));
    const { plan } = await moveRange(cluster, '0-9', target, { moving: { engine: 'auto' } });
    expect(plan.notes.join()).to.match(/key by key.*has no atomic migration/);
  });

  it('work as the documented user, who gets atomic migration with the extra rules', async () => {
    const { cluster, access } = await startClusterFor('reshard', { shards: 2, replicas: 1 });
    const keys = await fill(cluster, 500, { slots: slots('0-49') });
    const engineTo = async (index: number) => {
      const options = { access, moving: { engine: 'auto' as const } };
      const { plan } = await moveRange(cluster, '0-49', cluster.primaries[index], options);
      return (plan.steps[0] as any).moves[0].engine;
    };
    expect(await engineTo(1)).to.equal('migrate');
    if (server.atomic) {
      const extra = server.valkey
        ? ['migrateslots', 'getslotmigrations', 'cancelslotmigrations']
        : ['migration'];
      for (const node of cluster.nodes) {
        await node.call('ACL', 'SETUSER', access.user, ...extra.map((name) => `+cluster|${name}`));
      }
      expect(await engineTo(0)).to.equal('atomic');
    }
    await expectKeys(cluster, keys);
  });

  describe('atomic migration', () => {
    let cluster: TestCluster;
    let keys: Entries;
    let [source, target]: TestNode[] = [];
    const RANGE = '0-499';

    before(async function () {
      if (!server.atomic) this.skip();
      cluster = await startCluster({ shards: 2, replicas: 1 });
      keys = await fill(cluster, 4000, { slots: slots(RANGE), valueBytes: 1000 });
    });

    beforeEach(async () => {
      source = await cluster.ownerOf(0);
      target = cluster.primaries.find((node) => node !== source)!;
    });

    async function configure(
      node: TestNode,
      name: string,
      value: string | number,
      after: string | number,
    ) {
      await node.call('CONFIG', 'SET', name, value);
      onCleanup(() => node.call('CONFIG', 'SET', name, after));
    }

    async function startSlowJob(microsecondsAKey: number) {
      await configure(source, 'rdb-key-save-delay', microsecondsAKey, 0);
      const args = ['reshard', cluster.address, '--to', target.id, '--range', RANGE, '--yes'];
      const run = startRct(args);
      await eventually(async () => (await runningJobs(target)).length > 0);
      return { run, args };
    }

    it('is cancelled by Ctrl-C, which leaves the slots where they were', async () => {
      const { run } = await startSlowJob(50_000);
      run.kill('SIGINT');
      const { code, stderr } = await run.done;
      expect(code, stderr).to.equal(130);
      expect(stderr).to.include(`--range ${RANGE}`);
      expect([...(await runningJobs(source)), ...(await runningJobs(target))]).to.be.empty;
      expect(await cluster.ownerOf(0)).to.equal(source);
      await expectKeys(cluster, keys);
    });

    it('takes up the job that a killed run left', async () => {
      const { run, args } = await startSlowJob(1500);
      run.kill('SIGKILL');
      await run.done;
      const other = reshard({ to: source.id, range: (await target.myself()).slots.highest(1) });
      await expectError('migration-running', cluster.change(other));
      expect((await rctExits(0, args)).stdout).to.include('takes up a job');
      await cluster.expectHealthy();
      expect(await cluster.ownerOf(0)).to.equal(target);
      await expectKeys(cluster, keys);
    });

    it('is refused for a target that is too small', async () => {
      await configure(target, 'maxmemory', (await target.info()).usedMemory + 1_500_000, 0);
      await expectError('no-room', moveRange(cluster, RANGE, target, ATOMIC));
    });

    it('is refused for a target that holds stranded keys, which it would delete', async () => {
      await plantStranded(target, source, 7, 'SET', `${tagOf(7)}stray`, 'only copy');
      await expectError('stranded-keys', moveRange(cluster, RANGE, target, ATOMIC));
      await plantStranded(target, source, 7, 'DEL', `${tagOf(7)}stray`);
    });

    it('names the real cause of a failure, and under auto goes on key by key', async function () {
      if (!server.valkey) this.skip();
      await target.call('ACL', 'SETUSER', 'weak', 'on', '>secret', '+psync', '+replconf', '+ping');
      await configure(source, 'primaryuser', 'weak', '');
      await configure(source, 'primaryauth', 'secret', '');
      const error = await expectError('atomic-failed', moveRange(cluster, RANGE, target, ATOMIC));
      expect(error.message).to.match(/NOPERM|permission|handshake/i);

      const { warnings, onEvent } = recordWarnings();
      await moveRange(cluster, RANGE, target, { moving: { engine: 'auto' }, onEvent });
      expect(warnings.join()).to.include('Going on key by key');
      expect(await cluster.ownerOf(0)).to.equal(target);
      await expectKeys(cluster, keys);
    });

    it('follows a failover of its target', async () => {
      const heir = cluster.replicas[cluster.primaries.indexOf(target)];
      const { run } = await startSlowJob(700);
      await promote(heir);
      const { code, output } = await run.done;
      expect(code, output).to.equal(0);
      await eventually(async () => (await cluster.ownerOf(0)) === heir);
      await cluster.becomesHealthy();
      await expectKeys(cluster, keys);
    });
  });
});
