import { expect } from 'chai';
import { rebalance } from '../../src/operations/rebalance.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';

describe('rct rebalance --by', () => {
  let started: Awaited<ReturnType<typeof startClusterFor>>;
  let keys: Entries;
  const tagged = (first: number, amount: number) =>
    Array.from({ length: amount }, (_, i) => first + i * 7);
  before(async () => {
    started = await startClusterFor('rebalance');
    const { cluster } = started;
    keys = new Map([
      ...(await fill(cluster, 1500)),
      ...(await fill(cluster, 6000, { slots: tagged(1, 20), prefix: 'tagged' })),
    ]);
  });

  it('evens out keys that hash tags have skewed, by moving few slots, and only once', async () => {
    const { cluster, flags, access } = started;
    const { json } = await rctExits(0, [
      'rebalance',
      cluster.address,
      '--by',
      'keys',
      '--yes',
      '--json',
      ...flags,
    ]);
    for (const node of cluster.nodes) expect(await node.number('DBSIZE')).to.be.below(2500 * 1.05);
    expect(json.movedKeys).to.be.below(4000 * 1.1);
    expect(json.movedSlots).to.be.below(500);
    expect((await cluster.change(rebalance({ by: 'keys' }), { access })).status).to.equal(
      'unchanged',
    );
    await expectKeys(cluster, keys);
  });

  it('evens out memory', async () => {
    const { cluster, access } = started;
    const large = await fill(cluster, 90, {
      slots: tagged(16000, 30),
      valueBytes: 100_000,
      prefix: 'large',
    });
    await cluster.change(rebalance({ by: 'memory' }), { access });
    for (const node of cluster.nodes) expect(await node.call('KEYS', 'large:*')).to.have.length(30);
    expect((await cluster.change(rebalance({ by: 'memory' }), { access })).status).to.equal(
      'unchanged',
    );
    await expectKeys(cluster, new Map([...keys, ...large]));
  });

  it('names the slot that makes it impossible', async () => {
    const { cluster, access } = started;
    await fill(cluster, 9000, { slots: [4242], prefix: 'hot' });
    const { plan } = await cluster.change(rebalance({ by: 'keys' }), { access, dryRun: true });
    expect(plan.warnings.join()).to.contain('Slot 4242 alone has 9,0');
  });

  it('refuses to go by CPU time where the servers do not count it', () =>
    expectError('no-slot-stats', started.cluster.change(rebalance({ by: 'cpu' }))));
});
