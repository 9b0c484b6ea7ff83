import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { endProcess, identify } from '../../src/sandbox/process-identity.js';
import { isActive } from '../../src/topology/migration-job.js';
import { onCleanup } from '../support/cleanup.js';
import { startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { replicated } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { slots } from '../support/moves.js';
import { startNode, type TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';

const RANGE = '0-99';
// With this many microseconds for each key, the snapshot outlasts the test.
const [KEYS, SAVE_DELAY] = [4000, 50_000];
const SNAPSHOT_STAGE = { redis: 'send-bulk-and-stream', valkey: 'snapshotting' };

/** The fork that writes the latest snapshot. It outlives a server that is killed. */
function snapshotProcessOf(node: TestNode) {
  const [, pid] = [...node.log().matchAll(/(?:started by pid|Started child process) (\d+)/g)].at(
    -1,
  )!;
  return identify(Number(pid))!;
}

describe('an atomic job during a failover', () => {
  let flavor: keyof typeof SNAPSHOT_STAGE;

  before(async function () {
    const node = await startNode();
    ({ flavor } = await node.info());
    if (!(await readJobs(node.connection, flavor))) this.skip();
  });

  const jobsAt = async (node: TestNode) => (await readJobs(node.connection, flavor))!;

  /** Starts a move whose first job stays in its snapshot, and writes to the slots meanwhile. */
  async function startHeldJob(cluster: TestCluster) {
    const [source, target] = cluster.primaries;
    const keys = await fill(cluster, KEYS, { slots: slots(RANGE), valueBytes: 1000 });
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', SAVE_DELAY);
    const move = ['--to', target.id, '--range', RANGE, '--engine', 'atomic'];
    const run = startRct(['reshard', cluster.address, ...move, '--yes', '--json']);
    await eventually(async () => (await jobsAt(source))[0]?.state === SNAPSHOT_STAGE[flavor]);
    const fork = snapshotProcessOf(source);
    onCleanup(() => endProcess(fork));
    // The fork keeps the delay. A later job has none.
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', 0);

    const late = await fill(cluster, 200, { slots: slots(RANGE), prefix: 'late' });
    const deleted = [...keys.keys()].slice(0, 200);
    await source.connection.batch(deleted.map((key) => ['DEL', key]));
    for (const key of deleted) keys.delete(key);
    await replicated(source);
    expect((await jobsAt(source)).map(({ status }) => status)).to.eql(['running']);

    async function expectMovedTo(owner: TestNode) {
      const { code, output, json } = await run.done;
      expect(code, output).to.equal(0);
      expect(json.movedSlots).to.equal(slots(RANGE).size);
      expect(slots(RANGE).minus((await owner.myself()).slots).size).to.equal(0);
      await expectKeys(cluster, new Map([...keys, ...late]));
      expect(await owner.number('DBSIZE')).to.equal(keys.size + late.size);
      for (const node of cluster.nodes.filter(({ alive, frozen }) => alive && !frozen)) {
        await eventually(async () => !(await jobsAt(node)).some(isActive));
      }
    }
    return { run, fork, expectMovedTo };
  }

  async function expectFinishedJob(from: TestNode, to: TestNode) {
    const finished = (await jobsAt(to)).filter(({ status }) => status === 'done');
    expect(finished.map((job) => job.from)).to.eql([from.id]);
  }

  it('is begun again by the new primary when its source fails over', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[, target], [heir]] = [cluster.primaries, cluster.replicas];
    const { expectMovedTo } = await startHeldJob(cluster);
    await promote(heir);
    await expectMovedTo(target);
    await expectFinishedJob(heir, target);
    await cluster.becomesHealthy();
  });

  it('is begun again by the new primary when its source crashes', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [heir]] = [cluster.primaries, cluster.replicas];
    const { fork, expectMovedTo } = await startHeldJob(cluster);
    await source.kill();
    await endProcess(fork);
    await heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await expectMovedTo(target);
    await expectFinishedJob(heir, target);
  });

  it('is begun again by the new primary when its source hangs', async () => {
    const cluster = await startCluster({
      shards: 2,
      replicas: 1,
      config: { 'cluster-node-timeout': 3000 },
    });
    const [[source, target], [heir]] = [cluster.primaries, cluster.replicas];
    const { fork, expectMovedTo } = await startHeldJob(cluster);
    source.freeze();
    process.kill(fork.pid, 'SIGSTOP');
    await heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await expectMovedTo(target);
    await expectFinishedJob(heir, target);
  });

  it('is cancelled at its source when a demoted target lists it without its ends', async function () {
    if (flavor !== 'valkey') this.skip();
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [, heir]] = [cluster.primaries, cluster.replicas];
    const { run, expectMovedTo } = await startHeldJob(cluster);
    // The demoted target lists the job until it hears from its new primary, which this puts off.
    await target.call('CONFIG', 'SET', 'primaryuser', 'nobody', 'primaryauth', 'wrong');
    await promote(heir);

    const wasCancelled = async () =>
      (await source.info()).fields.has('cmdstat_cluster|cancelslotmigrations');
    let ended: string | undefined;
    void run.done.then(({ output }) => (ended = output));
    await eventually(async () => ended !== undefined || wasCancelled());
    expect(await wasCancelled(), ended).to.equal(true);
    await eventually(async () => (await jobsAt(target)).some((job) => isActive(job) && !job.from));

    await target.call('CONFIG', 'SET', 'primaryuser', '', 'primaryauth', '');
    await expectMovedTo(heir);
    await expectFinishedJob(source, heir);
    await cluster.becomesHealthy();
  });
});
