import { expect } from 'chai';
import { halfMove } from '../support/damage.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { startClusterWithRoles, type Roles } from '../support/roles.js';

// test/servers/roles.test.ts runs the other commands of each user, on one server.
describe('the users of the permissions page, on this server', () => {
  let roles: Roles;
  let keys: Entries;

  before(async () => {
    roles = await startClusterWithRoles({ shards: 2, replicas: 1 });
    keys = await fill(roles.cluster, 200);
  });

  afterEach(async () => {
    await expectKeys(roles.cluster, keys);
    await roles.expectNothingDenied();
  });

  it('watcher', async () => {
    await roles.as('watcher', 'check');
    await roles.as('watcher', 'analyze');
  });

  it('operator and replication', async () => {
    const { primaries, replicas } = roles.cluster;
    await halfMove(primaries[0], primaries[1], 7);
    await roles.as('operator', 'fix --yes');
    const moved = await roles.as(
      'operator',
      `reshard --to ${primaries[1].address} --range 8-300 --canary --yes`,
    );
    expect(moved.output).not.to.include('Warning');
    await roles.as('operator', `failover ${replicas[0].address} --yes`);
  });

  it('data mover', async () => {
    const { cluster, standalone } = roles;
    await standalone.call('HSET', 'imported', 'field', 'value');
    await roles.as('mover', `import ${cluster.address} --from ${standalone.address} --move --yes`);
    expect(await standalone.number('DBSIZE')).to.equal(0);
    await roles.as('mover', 'verify --save fingerprint');
    await roles.as('mover', `backup ${cluster.address} backup`);
  });
});
