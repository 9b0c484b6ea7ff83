import { expect } from 'chai';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { intercept } from '../support/moves.js';

describe('a new replica whose primary stalls before the first sync', () => {
  it('is not elected while it is empty, even with a validity factor of 0', async () => {
    const config = { 'cluster-node-timeout': 2000, 'cluster-replica-validity-factor': 0 };
    const cluster = await startCluster({ spare: 1, config });
    const [[primary, entry], [replica]] = [cluster.primaries, cluster.spares];
    const keys = await fill(cluster, 100);
    const request = new RegExp(`REPLICATE\\r\\n\\$40\\r\\n${primary.id}`);
    const { relay } = await intercept(replica, request, () => primary.freeze());
    const args = [replica.address, entry.address, '--replica-of', primary.id, '--map', relay.flag];
    const adding = rctExits(0, ['add-node', ...args, '--yes']);

    await eventually(async () =>
      (await replica.view()).lines.some((l) => l.flags.includes('fail')),
    );
    // An election starts within a second of that.
    const elected = eventually(async () => (await replica.myself()).role === 'primary', 3000);
    expect(await elected.catch(() => false)).to.equal(false);
    primary.thaw();
    await adding;
    await cluster.becomesHealthy();
    await expectKeys(cluster, keys);
    expect(`${await replica.call('CONFIG', 'GET', 'cluster-replica-validity-factor')}`).to.match(
      /,0$/,
    );
  });
});
