import { expect } from 'chai';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { halfMove, replicated } from '../support/damage.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { followRunbook, runBlock, shellBlocks } from '../support/runbook.js';

// One cluster lives through them all, in this order.
describe('the runbooks', function () {
  // After a failure, each later test would wait in vain for the cluster that they share.
  this.bail(true);
  let cluster: TestCluster;
  let keys: Entries;
  const follow = (heading: string, variables: Record<string, string> = {}) =>
    followRunbook('runbooks.md', heading, { CLUSTER: cluster.primaries[0].address, ...variables });
  const members = async () => (await cluster.expectHealthy()).nodes.map(({ id }) => id);

  before(async () => {
    const config = { 'cluster-replica-no-failover': 'yes' };
    cluster = await startCluster({ replicas: 1, spare: 2, config });
    keys = await fill(cluster, 500);
  });

  afterEach(() => expectKeys(cluster, keys));

  it('interrupted reshard', async () => {
    const [a, b] = cluster.primaries;
    for (const entry of await fill(cluster, 10, { slots: [7], prefix: 'open' })) keys.set(...entry);
    await halfMove(a, b, 7);
    await follow('Interrupted reshard');
    expect(await cluster.ownerOf(7)).to.equal(b);
  });

  it('scale out', async () => {
    const [primary, replica] = cluster.spares;
    await follow('Scale out', { NEW_PRIMARY: primary.address, NEW_REPLICA: replica.address });
    expect((await primary.myself()).slots.size).to.equal(4096);
    expect((await replica.myself()).primaryId).to.equal(primary.id);
  });

  it('scale in', async () => {
    const [primary, replica] = cluster.spares;
    await follow('Scale in', { OLD_PRIMARY: primary.address, OLD_REPLICA: replica.address });
    expect(await members()).to.have.members(cluster.nodes.map(({ id }) => id));
  });

  it('lost quorum', async () => {
    const [a, ...lost] = cluster.primaries;
    const [promote, confirm] = shellBlocks('runbooks.md', 'Lost quorum');
    await replicated(...lost);
    await Promise.all(lost.map((node) => node.kill()));
    await runBlock(promote, { CLUSTER: a.address });
    await expectKeys(cluster, keys);
    await Promise.all(lost.map((node) => node.restart()));
    await runBlock(confirm, { CLUSTER: a.address });
    for (const node of lost) expect((await node.myself()).role).to.equal('replica');
  });

  it('planned failover', async () => {
    const [replica] = cluster.replicas;
    await follow('Planned failover', { REPLICA: replica.address });
    expect((await replica.myself()).role).to.equal('primary');
  });

  it('replace a dead node', async () => {
    const [dead, spare] = [cluster.replicas[1], cluster.spares[0]];
    await replicated(dead);
    await dead.kill();
    await follow('Replace a dead node', { DEAD: dead.address, NEW: spare.address });
    expect(await members())
      .to.have.length(6)
      .and.not.include(dead.id);
    expect((await spare.myself()).primaryId).to.equal(cluster.primaries[1].id);
  });
});
