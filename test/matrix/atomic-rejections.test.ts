import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { isActive } from '../../src/topology/migration-job.js';
import { startCluster, type ClusterOptions } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import { intercept, moveRange, recordWarnings, slots } from '../support/moves.js';
import { startNode, type TestNode } from '../support/node.js';
import { demandReplicas } from '../support/sickness.js';

const RANGE = '0-99';
const [AUTO, ATOMIC] = [{ engine: 'auto' }, { engine: 'atomic' }] as const;
const START = /IMPORT\r\n\$1\r\n0|SLOTSRANGE\r\n\$1\r\n0/;

describe('an atomic move whose target may reject keys', () => {
  let flavor: 'redis' | 'valkey';

  before(async function () {
    const node = await startNode();
    ({ flavor } = await node.info());
    if (!(await readJobs(node.connection, flavor))) this.skip();
  });

  async function startScene(options: ClusterOptions = {}) {
    const cluster = await startCluster({ shards: 2, ...options });
    const keys = await fill(cluster, 1000, { slots: slots(RANGE), valueBytes: 1000 });
    const [source, target] = cluster.primaries;
    return { cluster, keys, source, target };
  }

  const isImporting = async (node: TestNode) =>
    (await readJobs(node.connection, flavor))!.some(isActive);
  const engineOf = ({ plan }: any) => plan.steps[0].moves[0].engine;

  it('goes key by key under auto where Redis could drop them, and says why', async () => {
    const { cluster, keys, source, target } = await startScene({ replicas: 1 });
    for (const node of cluster.nodes) await demandReplicas(node, 1);
    await eventually(() => target.call('DEL', tagOf(9000)));
    const auto = await moveRange(cluster, RANGE, target, { moving: AUTO });
    const forced = await moveRange(cluster, RANGE, source, { moving: ATOMIC });
    const drops = flavor === 'redis';
    expect([engineOf(auto), engineOf(forced)]).to.eql([drops ? 'migrate' : 'atomic', 'atomic']);
    expect(auto.plan.notes.join().includes('min-replicas-to-write')).to.equal(drops);
    expect(forced.plan.warnings.join().includes('has a risk')).to.equal(drops);
    await expectKeys(cluster, keys);
  });

  it('goes key by key on Redis if CONFIG is renamed', async function () {
    if (flavor !== 'redis') this.skip();
    const { cluster, keys, target } = await startScene({
      config: { 'rename-command': 'CONFIG ""' },
    });
    const result = await moveRange(cluster, RANGE, target, { moving: AUTO });
    expect(result.plan.notes.join()).to.match(/key by key.*cannot be read/);
    await expectKeys(cluster, keys);
  });

  it('is cancelled if the target begins to refuse, and ends when it has recovered', async () => {
    const { cluster, keys, source, target } = await startScene();
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', 2000);
    const { warnings, onEvent } = recordWarnings();
    const moving = moveRange(cluster, RANGE, target, { moving: AUTO, onEvent });
    await eventually(() => isImporting(target));
    const heal = await demandReplicas(target);
    await eventually(async () => !(await isImporting(target)));
    expect(await cluster.ownerOf(0)).to.equal(source);
    await heal();
    expect((await moving).movedKeys, warnings.join()).to.equal(keys.size);
    await expectKeys(cluster, keys);
  });

  it('notices writes that were rejected between two looks', async () => {
    const { cluster, keys, source, target } = await startScene();
    await source.call('CONFIG', 'SET', 'rdb-key-save-delay', 2000);
    const rejected = async () => (await target.info()).fields.get('errorstat_NOREPLICAS');
    const sickForAMoment = async () => {
      const heal = await demandReplicas(target);
      await eventually(rejected);
      await heal();
    };
    const leader = flavor === 'redis' ? target : source;
    const trap = await intercept(leader, /^never$/, () => undefined);
    let stage = 'before';
    trap.relay.onRequest = async (chunk) => {
      if (stage === 'running' && /STATUS|GETSLOTMIG/.test(`${chunk}`)) {
        stage = 'over';
        await sickForAMoment();
      } else if (stage === 'before' && START.test(`${chunk}`)) stage = 'running';
      return true;
    };
    await moveRange(cluster, RANGE, target, { ...trap, moving: AUTO });
    expect(stage).to.equal('over');
    await expectKeys(cluster, keys);
  });

  it('fails with the count if the job ends before rct can cancel it', async function () {
    if (flavor !== 'redis') this.skip();
    const { cluster, target } = await startScene();
    const trap = await intercept(target, /^never$/, () => undefined);
    let isStarted = false;
    trap.relay.onRequest = async (chunk) => {
      if (isStarted) await eventually(async () => (await target.myself()).slots.has(0));
      if (START.test(`${chunk}`)) isStarted = Boolean(await demandReplicas(target));
      return true;
    };
    const moving = moveRange(cluster, RANGE, target, { ...trap, moving: ATOMIC });
    const error = await expectError('keys-missing', moving);
    expect(error.message).to.include('At least 1,000 keys').and.include('rejected');
    expect(error.details).to.include({ movedKeys: 0 });
  });

  it('starts no job if the target rejects a trial key, and keeps no trial key', async () => {
    const { cluster, keys, target } = await startScene({ slots: ['0-16383', ''] });
    const trap = await intercept(target, /rct:rehearsal/, () => demandReplicas(target));
    const moving = moveRange(cluster, RANGE, target, { ...trap, moving: ATOMIC });
    expect((await expectError('atomic-failed', moving)).message).to.include('NOREPLICAS');
    expect(await readJobs(target.connection, flavor)).to.be.empty;
    await cluster.expectHealthy();

    await demandReplicas(target, 0);
    await moveRange(cluster, RANGE, target, { moving: ATOMIC });
    expect((await target.info()).keys).to.equal(keys.size);
  });
});
