import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { halfMove } from '../support/damage.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { startClusterWithRoles, type Roles } from '../support/roles.js';

describe('the users of the permissions page', () => {
  let roles: Roles;
  let keys: Entries;

  before(async () => {
    roles = await startClusterWithRoles({ shards: 2, replicas: 1, spare: 1 });
    keys = await fill(roles.cluster, 200);
  });

  afterEach(() => expectKeys(roles.cluster, keys));

  it('let the watcher look', async () => {
    const keyslot = `keyslot a --cluster ${roles.cluster.address}`;
    for (const line of ['check', 'info', 'analyze', 'export', 'verify', keyslot]) {
      await roles.as('watcher', line);
    }
    await roles.as('watcher', 'report --out report.html');
    await roles.expectNothingDenied();
  });

  it('let the data mover import, back up, restore and compare', async () => {
    const { cluster, standalone, as } = roles;
    await standalone.call('SET', 'large', 'x'.repeat(5_000_000), 'EX', 3600);
    await standalone.call('XADD', 'stream', '*', 'field', 'value');
    await as('mover', `import ${cluster.address} --from ${standalone.address} --move --yes`);
    expect(await standalone.number('DBSIZE')).to.equal(0);
    await as('mover', 'verify --save fingerprint');
    await as('mover', `backup ${cluster.address} backup`);
    for (const node of cluster.primaries) await node.call('FLUSHALL');
    await as('mover', `restore ${cluster.address} backup --yes`);
    await as('mover', 'verify --against fingerprint');
    await roles.expectNothingDenied();
  });

  it('let the operator make every change', async () => {
    const { cluster, cwd, as } = roles;
    const [[a, b], [spare]] = [cluster.primaries, cluster.spares];
    writeFileSync(join(cwd, 'cluster.yaml'), (await as('operator', 'export')).stdout);
    await halfMove(a, b, 7);
    for (const line of [
      'fix',
      `reshard --to ${b.address} --range 8-300 --canary`,
      'rebalance --by memory',
      `add-node ${spare.address} ${a.address} --rebalance`,
      `del-node ${a.address} ${spare.address} --drain --verify`,
      'apply cluster.yaml',
      `evacuate ${a.address} ${b.host}`,
      'spread',
      `set-timeout ${a.address} 20s`,
      `create ${spare.address}`,
    ]) {
      await as('operator', `${line} --yes`);
    }
    await roles.expectNothingDenied();
  });

  it('keep each user from the work of the others', async () => {
    const { cluster, as } = roles;
    expect((await as('watcher', 'exec -- GET key:1', 1)).stderr).to.include('GET');
    const reshard = `reshard --to ${cluster.primaries[0].address} --range 16000 --yes --json`;
    expect((await as('mover', reshard, 3)).json.error.code).to.equal('permission-denied');
  });
});
