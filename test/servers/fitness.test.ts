import { expect } from 'chai';
import { addNode } from '../../src/operations/add-node.js';
import { checkCluster } from '../../src/cluster/check.js';
import { delNode } from '../../src/operations/del-node.js';
import { evacuate } from '../../src/operations/evacuate.js';
import { failover } from '../../src/operations/failover.js';
import { fix } from '../../src/operations/fix.js';
import { sessionOf } from '../../src/cluster/session.js';
import type { FailoverStep } from '../../src/planning/plan.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { boxModule, withBoxModule } from '../support/module.js';
import { startNode, type TestNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { breakSaving, demandReplicas, exhaustMemory, reconfigure } from '../support/sickness.js';
import { importInto } from '../support/transfer.js';

const DRY = { dryRun: true };

const promote = ({ id }: TestNode, mode: FailoverStep['mode'] = 'coordinated') =>
  failover({ node: id, to: id, mode });

const attach = (node: TestNode, primary: TestNode) =>
  addNode({ address: node.server.address, as: 'replica', primary: primary.id });

async function findingsOf(cluster: TestCluster, code: string) {
  const { findings } = await checkCluster(sessionOf(cluster.open()));
  return findings.filter((found) => found.code === code);
}

async function expectRefusal(code: string, work: Promise<unknown>, ...words: string[]) {
  const error = await expectError(code, work);
  expect(error.kind).to.equal('refused');
  for (const word of words) expect(error.message).to.include(word);
  return error;
}

const caughtUp = (replica: TestNode, primary: TestNode) =>
  eventually(async () => {
    const { replicationOffset } = await primary.info();
    return (await replica.info()).replicationOffset >= replicationOffset;
  });

const shrink = (node: TestNode) =>
  reconfigure(node, { 'maxmemory-policy': 'allkeys-lru', maxmemory: '4mb' });

describe('a shard whose members are sick or set up differently', () => {
  let cluster: TestCluster, primary: TestNode, replica: TestNode, spare: TestNode, keys: Entries;

  before(async () => {
    cluster = await startCluster({ shards: 1, replicas: 1, spare: 1 });
    [[primary], [replica], [spare]] = [cluster.primaries, cluster.replicas, cluster.spares];
    keys = await fill(cluster, 600, { valueBytes: 10_000 });
    await caughtUp(replica, primary);
  });

  const illnesses = {
    'stop-writes-on-bgsave-error': breakSaving,
    'min-replicas-to-write': demandReplicas,
    maxmemory: exhaustMemory,
  };
  for (const [setting, sicken] of Object.entries(illnesses)) {
    it(`is an error, and takes no import, when it refuses writes by ${setting}`, async () => {
      const source = await startNode({ standalone: true });
      onCleanup(await sicken(primary));
      const error = await expectError('server-error', primary.call('SET', 'a', 1));
      const [found] = await findingsOf(cluster, 'writes-refused');
      expect(found).to.include({ severity: 'error' });
      expect(found.message)
        .to.include(setting)
        .and.include(/: (\w+)/.exec(error.message)![1]);
      const code = setting === 'maxmemory' ? 'no-room' : 'writes-refused';
      await expectRefusal(code, importInto(cluster, source), primary.address, setting);
    });

    it(`does not promote a replica that would refuse writes by ${setting}`, async () => {
      onCleanup(await sicken(replica));
      const code = setting === 'maxmemory' ? 'no-room' : 'writes-refused';
      await expectRefusal(code, cluster.change(promote(replica)), replica.address, setting);
      expect((await findingsOf(cluster, 'unfit-replica'))[0].message).to.include(setting);
    });
  }

  it('takes a failed snapshot for harmless where the server does', async () => {
    onCleanup(await breakSaving(primary));
    onCleanup(await reconfigure(primary, { 'stop-writes-on-bgsave-error': 'no' }));
    expect(await findingsOf(cluster, 'writes-refused')).to.eql([]);
  });

  it('does not promote a replica that would evict, and says so beforehand', async () => {
    onCleanup(await shrink(replica));
    const { output } = await rctExits(3, ['failover', replica.address, '--yes']);
    expect(output).to.include('maxmemory').and.include('--force');
    expect((await findingsOf(cluster, 'unfit-replica'))[0].nodes).to.include(replica.address);
    const { plan } = await cluster.change(promote(replica, 'force'), DRY);
    expect(plan.dataLoss.join()).to.include('evict keys');
    if (primary.host !== replica.host) {
      await expectRefusal('no-room', cluster.change(evacuate(primary.host)));
    }
    await expectKeys(cluster, keys);
  });

  it('does not attach a replica that is too small', async () => {
    onCleanup(await shrink(spare));
    await expectRefusal('no-room', cluster.change(attach(spare, primary)), spare.address);
    expect((await spare.view()).lines).to.have.length(1);
  });

  it('does not attach a replica whose user may not replicate', async () => {
    onCleanup(await reconfigure(spare, { masteruser: 'copier', masterauth: 'hidden-word' }));
    const refused = (words: string) =>
      expectRefusal('replication-denied', cluster.change(attach(spare, primary)), words);
    await refused('missing or off');
    await primary.call('ACL', 'SETUSER', 'copier', 'on', '>hidden-word', '+@all', '-@admin');
    expect(JSON.stringify(await refused('PSYNC'))).not.to.include('hidden-word');
    await primary.call('ACL', 'SETUSER', 'copier', '+psync', '+replconf');
    await cluster.change(attach(spare, primary), DRY);
  });

  it('warns of a shard in which no replica stands for election', async () => {
    onCleanup(await reconfigure(replica, { 'cluster-replica-no-failover': 'yes' }));
    const [found] = await findingsOf(cluster, 'unfit-replica');
    expect(found.message).to.include('cluster-replica-no-failover');
  });

  it('keeps the replica that min-replicas-to-write counts on', async () => {
    for (const node of cluster.nodes) onCleanup(await demandReplicas(node, 1));
    await eventually(() => primary.call('DEL', 'nothing'));
    expect(await findingsOf(cluster, 'unfit-replica')).to.eql([]);
    const removal = cluster.change(delNode({ node: replica.id }));
    await expectRefusal('writes-refused', removal, primary.address, 'min-replicas-to-write');
    if (primary.host === replica.host) return;
    for (const { host } of cluster.nodes) {
      const { plan } = await cluster.change(evacuate(host), DRY);
      expect(plan.warnings.join()).to.include('min-replicas-to-write');
    }
  });

  it('fails over from a primary that cannot save, to the replica that is fit', async () => {
    await cluster.change(attach(spare, primary));
    onCleanup(await shrink(replica));
    onCleanup(await breakSaving(primary));
    const { plan } = await cluster.change(failover({ node: primary.id, mode: 'coordinated' }));
    expect(plan.warnings.join()).to.include('MISCONF');
    expect((await spare.myself()).role).to.equal('primary');
    await expectKeys(cluster, keys);
  });
});

describe('a failover', () => {
  const startShard = async (config = {}) => {
    const cluster = await startCluster({ shards: 1, replicas: 1, config });
    return { cluster, primary: cluster.primaries[0], replica: cluster.replicas[0] };
  };

  it('goes ahead when every member has the trouble that the primary has', async () => {
    const { cluster, replica } = await startShard({ 'min-replicas-to-write': 2 });
    const { plan } = await cluster.change(promote(replica));
    expect(plan.warnings.join()).to.include('min-replicas-to-write');
  });

  it('goes ahead in a full cache whose members evict alike', async () => {
    const { cluster, replica } = await startShard({
      maxmemory: '6mb',
      'maxmemory-policy': 'allkeys-lru',
    });
    for (let n = 0; n < 800; n++) await cluster.primaries[0].call('SETRANGE', n, 10_000, 'x');
    expect((await cluster.primaries[0].info()).evictedKeys).to.be.above(0);
    expect(await findingsOf(cluster, 'unfit-replica')).to.eql([]);
    expect(await findingsOf(cluster, 'writes-refused')).to.eql([]);
    await cluster.change(promote(replica));
  });

  it('fails if the promoted node evicts all the same', async () => {
    const { cluster, primary, replica } = await startShard();
    await fill(cluster, 600, { valueBytes: 10_000 });
    await caughtUp(replica, primary);
    await replica.call('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    const onEvent = ({ type }: { type: string }) =>
      void (type === 'task' && replica.call('CONFIG', 'SET', 'maxmemory', '4mb'));
    const error = await expectError(
      'keys-evicted',
      cluster.change(promote(replica, 'takeover'), { onEvent }),
    );
    expect(error.kind).to.equal('failed');
  });

  it('by fix needs consent where the only replica would evict', async () => {
    const { cluster, primary, replica } = await startShard();
    await fill(cluster, 600, { valueBytes: 10_000 });
    await caughtUp(replica, primary);
    await shrink(replica);
    await primary.kill();
    await eventually(async () => {
      const { plan } = await cluster.change(fix({ acceptDataLoss: true }), DRY);
      return expect(plan.dataLoss.join()).to.include('evict keys');
    });
  });

  it('is refused while the old primary lacks masterauth', async () => {
    const cluster = await startCluster({
      shards: 1,
      replicas: 1,
      config: { requirepass: 'word', masterauth: 'word' },
      access: { password: 'word' },
    });
    await cluster.primaries[0].call('CONFIG', 'SET', 'masterauth', '');
    const work = cluster.change(promote(cluster.replicas[0]));
    await expectRefusal('replication-denied', work, 'masterauth');
  });
});

describe('a replica that cannot apply its primary’s writes', () => {
  it('is not attached or promoted without a module, nor once it has dropped keys', async function () {
    needsProgram(this, 'cc');
    const loads = { 'enable-module-command': 'yes' };
    const cluster = await startCluster({ shards: 1, config: withBoxModule('v2') });
    const [primary] = cluster.primaries;
    const isOld = (await primary.info()).version.startsWith('6.');
    const [replica, older] = await Promise.all([
      startNode({ config: isOld ? {} : loads }),
      startNode({ config: withBoxModule() }),
    ]);
    await expectRefusal('missing-module', cluster.change(attach(replica, primary)), 'box');
    await expectRefusal('missing-module', cluster.change(attach(older, primary)), 'older');

    await replica.call('CLUSTER', 'MEET', primary.host, primary.port);
    await eventually(() => replica.call('CLUSTER', 'REPLICATE', primary.id));
    await eventually(async () => (await cluster.expectHealthy()).shards[0].replicas.length === 1);
    for (let n = 0; n < 20; n++) await primary.call('BOX.SET', n, n);
    await caughtUp(replica, primary);
    await expectRefusal('missing-module', cluster.change(promote(replica)), 'box');
    expect((await findingsOf(cluster, 'unfit-replica'))[0].message).to.include('box');
    await expectRefusal(
      'missing-module',
      importInto(cluster, await startNode({ standalone: true })),
    );

    await replica.call('MODULE', 'LOAD', boxModule(), 'v2');
    await expectRefusal('unfit-replica', cluster.change(promote(replica)), '20 keys fewer');
  });

  it('is found by its renamed command, also by the documented users', async () => {
    const { cluster, access, flags } = await startClusterFor(['add-node', 'check'], {
      shards: 1,
      spare: 1,
    });
    const [[primary], [spare]] = [cluster.primaries, cluster.spares];
    const { config } = spare.server.spec;
    await spare.restart({
      config: (address) => ({
        ...(typeof config === 'function' ? config(address) : config),
        'rename-command': 'HSET other-name',
      }),
    });
    await eventually(() => spare.call('PING'));
    for (const options of [{}, { access }]) {
      const work = cluster.change(attach(spare, primary), options);
      await expectRefusal('command-unavailable', work, 'HSET');
    }
    const { json } = await rctExits(0, ['check', cluster.address, '--json', ...flags]);
    expect(JSON.stringify(json.unchecked)).to.include('COMMAND INFO');
    expect(json.findings.map(({ code }: any) => code)).not.to.include('check-incomplete');
  });
});

describe('a replica with a renamed command', () => {
  it('is unfit only if its primary has that command', async () => {
    const renamed = { 'rename-command': 'HSET other-name' };
    const cluster = await startCluster({
      shards: 2,
      replicas: 1,
      hostOf: (index) => (index % 2 === 0 ? '127.0.0.1' : '127.0.0.2'),
      config: ({ host }) => (host === '127.0.0.1' ? {} : renamed),
    });
    await cluster.replicas[0].restart({ config: renamed });
    await cluster.becomesHealthy();
    const { findings, unchecked } = await checkCluster(sessionOf(cluster.open()));
    const unfit = findings.filter(({ code }) => code === 'unfit-replica');
    expect(unfit).to.have.length(1);
    expect(unfit[0].message).to.include(cluster.replicas[0].address).and.include('HSET');
    expect(unchecked).to.deep.equal([]);
  });
});

describe('where CONFIG is renamed', () => {
  it('INFO alone shows min-replicas-to-write, and the plan says what was not checked', async () => {
    const config = { 'rename-command': 'CONFIG ""', 'min-replicas-to-write': 1 };
    const cluster = await startCluster({ shards: 1, spare: 1, config });
    const [found] = await findingsOf(cluster, 'writes-refused');
    expect(found.message).to.include('min-replicas-to-write');
    const { plan } = await cluster.change(attach(cluster.spares[0], cluster.primaries[0]));
    expect(plan.notes.join()).to.include('CONFIG GET');
    await eventually(async () => (await findingsOf(cluster, 'writes-refused')).length === 0);
    const removal = cluster.change(delNode({ node: cluster.spares[0].id }));
    await expectRefusal('writes-refused', removal, 'min-replicas-to-write');
  });
});
