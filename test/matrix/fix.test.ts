import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { activeJobs } from '../../src/topology/active-jobs.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { fixFully, halfMove, kindsOf, replay, setSlots, writeAsking } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';

describe('fix, on each kind of server', () => {
  let cluster: TestCluster;
  let a: TestNode, b: TestNode;
  let hasDatabases: boolean;

  before(async () => {
    const trial = await startNode();
    hasDatabases = `${await trial.call('CONFIG', 'GET', 'cluster-databases')}` !== '';
    await trial.kill();
    const config = hasDatabases ? { 'cluster-databases': 8 } : {};
    cluster = await startCluster({ shards: 2, replicas: 1, config });
    [a, b] = cluster.primaries;
  });

  it('finishes an open slot, sends stranded keys home, and leaves no mark on a replica', async () => {
    const keys = await fill(cluster, 20, { slots: [1, 2] });
    for (const slot of [1, 2]) await halfMove(a, b, slot);
    for (const node of [a, b]) await setSlots(node, [2], 'STABLE');
    await fixFully(cluster);
    await cluster.expectHealthy();
    expect([await cluster.ownerOf(1), await cluster.ownerOf(2)]).to.deep.equal([b, a]);
    await expectKeys(cluster, keys);
  });

  it('mends other databases too', async function () {
    if (!hasDatabases) this.skip();
    const [lone, twin] = [`${tagOf(3)}lone`, `${tagOf(3)}twin`];
    const [onA, onB] = [a, b].map((node) => node.connect([['SELECT', 5]]));
    await onA.call('SET', twin, 'served');
    await setSlots(b, [3], 'IMPORTING', a.id);
    for (const key of [lone, twin]) await onB.batch([['ASKING'], ['SET', key, 'stray']]);
    await writeAsking(b, 'SET', twin, 'in database 0');
    await setSlots(b, [3], 'STABLE');

    const { rescueFiles } = await fixFully(cluster);
    expect(`${await onA.call('MGET', lone, twin)}`).to.equal('stray,served');
    await replay(a, rescueFiles[0]);
    expect(`${await onA.call('GET', twin)}`).to.equal('stray');
    expect(await a.text('GET', twin)).to.equal('in database 0');
  });

  /** Starts a job that stays at its snapshot. */
  async function startSlowJob(test: Mocha.Context, slot: number) {
    const { flavor } = await a.info();
    if (!(await readJobs(a.connection, flavor))) test.skip();
    const keys = await fill(cluster, 20, { slots: [slot] });
    await a.call('CONFIG', 'SET', 'rdb-key-save-delay', 100_000_000);
    // The fork of an earlier job may not have ended yet.
    await eventually(
      async () => !((await a.connection.pipeline([['BGSAVE']]))[0] instanceof Error),
    );
    if (flavor === 'redis') await b.call('CLUSTER', 'MIGRATION', 'IMPORT', slot, slot);
    else await a.call('CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', slot, slot, 'NODE', b.id);
    await eventually(async () => activeJobs(await cluster.observe()).length > 0);
    return keys;
  }

  /** Ends the slow snapshot, behind which the job is waiting. */
  async function letJobsRun() {
    await a.call('CONFIG', 'SET', 'rdb-key-save-delay', 0);
    process.kill(
      Number([...a.log().matchAll(/saving started by pid (\d+)/g)].at(-1)![1]),
      'SIGUSR1',
    );
  }

  it('is refused, as are a move and a removal, while a job runs that the user may not list', async function () {
    const keys = await startSlowJob(this, 6);
    const { flavor } = await a.info();
    const rule = flavor === 'redis' ? 'cluster|migration' : 'cluster|getslotmigrations';
    for (const node of cluster.nodes)
      await node.call('ACL', 'SETUSER', 'blind', 'on', '>secret', '~*', '+@all', `-${rule}`);
    const run = async (code: number, ...args: (string | number)[]) =>
      (await rctExits(code, [...args, '--json', '--user', 'blind', '--password', 'secret'])).json;
    for (const args of [
      ['fix', a.address],
      ['reshard', a.address, '--to', b.id, '--range', 7],
      ['del-node', a.address, b.id, '--drain'],
    ]) {
      const { error } = await run(3, ...args, '--yes');
      expect(error.code).to.equal('migration-running');
      expect(error.remedy).to.include(`+${rule}`);
    }
    const { findings } = await run(0, 'check', a.address);
    expect(findings.map(({ code }: any) => code)).to.include('migration-running');
    await letJobsRun();
    await eventually(async () => (await b.myself()).slots.has(6));
    await cluster.becomesHealthy();
    await eventually(async () => activeJobs(await cluster.observe()).length === 0);
    await expectKeys(cluster, keys);
  });

  it('sees a running atomic migration through', async function () {
    const keys = await startSlowJob(this, 4);
    let released: Promise<void> | undefined;
    const { plan } = await fixFully(
      cluster,
      {},
      {
        onEvent(event) {
          if (event.type === 'task' && event.title.startsWith('Move')) released ??= letJobsRun();
        },
      },
    );
    await released;
    expect(kindsOf(plan)).to.deep.equal(['move-slots']);
    expect(await cluster.ownerOf(4)).to.equal(b);
    await expectKeys(cluster, keys);
  });

  it('cancels an atomic migration whose target has no room', async function () {
    const large = await fill(cluster, 40, { slots: [5], valueBytes: 100_000, prefix: 'large' });
    await startSlowJob(this, 5);
    await b.call('CONFIG', 'SET', 'maxmemory', (await b.info()).usedMemory + 1_000_000);
    const { plan } = await fixFully(cluster).finally(letJobsRun);
    expect(kindsOf(plan)).to.include('cancel-jobs');
    expect(activeJobs(await cluster.observe())).to.be.empty;
    expect(await cluster.ownerOf(5)).to.equal(a);
    await expectKeys(cluster, large);
  });
});
