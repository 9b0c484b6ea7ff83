import { expect } from 'chai';
import { fix } from '../../src/operations/fix.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { fixFully, halfMove, kindsOf, replicated } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';

const noAutomaticFailover = { 'cluster-replica-no-failover': 'yes' };

describe('fix, on nodes that are away', () => {
  it('waits for a frozen shard, and gives up a dead one only when told to', async () => {
    const { cluster, flags, access } = await startClusterFor('fix');
    const [a, b, c] = cluster.primaries;
    const keys = await fill(cluster, 100, { slots: [1, 6000] });

    c.freeze();
    const options = { access: { ...access, connectTimeoutMs: 1500 }, dryRun: true };
    const { plan } = await cluster.change(fix({ acceptDataLoss: true }), options);
    expect(plan.steps).to.be.empty;
    expect(plan.warnings.join()).to.include(`${c.address} did not answer`);

    await c.kill();
    const refused = await rctExits(3, ['fix', a.address, '--yes', '--json', ...flags]);
    expect(refused.json.error.code).to.equal('data-loss');
    await rctExits(0, ['fix', a.address, '--yes', '--accept-data-loss', ...flags]);
    const { nodes } = await cluster.expectHealthy();
    expect(nodes.map(({ id }) => id)).to.have.members([a.id, b.id]);
    expect(nodes.map(({ slots }) => slots.size)).to.deep.equal([8192, 8192]);
    await expectKeys(cluster, keys);
  });

  it('does not warn that the nodes of a lost shard cannot forget each other', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    await Promise.all([cluster.primaries[1].kill(), cluster.replicas[1].kill()]);
    const { output } = await rctExits(0, ['fix', cluster.address, '--yes', '--accept-data-loss']);
    expect(output).to.include('Remove').and.not.include('cannot be told');
  });

  it('promotes the replica of a dead source, and finishes its move', async () => {
    const { cluster, flags } = await startClusterFor('fix', {
      replicas: 1,
      config: noAutomaticFailover,
    });
    const [a, b] = cluster.primaries;
    const keys = await fill(cluster, 40, { slots: [1, 2] });
    await halfMove(a, b, 1);
    await replicated(a);
    await a.kill();

    // The dead node is still a member, and may come back as a replica.
    const { json } = await rctExits(1, ['fix', b.address, '--yes', '--json', ...flags]);
    expect(json.plan.dataLoss).to.be.empty;
    const errors = json.findings.filter(({ severity }: any) => severity === 'error');
    expect(errors.map(({ code, nodes }: any) => [code, nodes])).to.deep.equal([
      ['node-unreachable', [a.address]],
    ]);
    expect([await cluster.ownerOf(1), await cluster.ownerOf(2)]).to.deep.equal([
      b,
      cluster.replicas[0],
    ]);
    await expectKeys(cluster, keys);
  });

  it('finishes a move whose target was failed over', async () => {
    const cluster = await startCluster({ replicas: 1 });
    const [a, b] = cluster.primaries;
    const heir = cluster.replicas[1];
    const keys = await fill(cluster, 20, { slots: [1, 2] });
    await halfMove(a, b, 1);
    await halfMove(a, b, 2, 0);
    await replicated(b);
    await b.kill();
    await heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await cluster.change(fix());
    expect((await a.myself()).migrating.size).to.equal(0);
    await expectKeys(cluster, keys);
  });

  it('forgets a ghost, and brings back a primary that forgot its peers', async () => {
    const cluster = await startCluster({ slots: ['0-9999', '10000-16383', ''] });
    const [a, b, ghost] = cluster.primaries;
    const keys = await fill(cluster, 100);
    await ghost.call('CLUSTER', 'RESET', 'HARD');
    for (const node of [a, b]) {
      await eventually(async () => (await node.text('CLUSTER', 'NODES')).includes('noaddr'));
    }
    expect(kindsOf((await fixFully(cluster)).plan)).to.deep.equal(['remove']);

    await b.call('CLUSTER', 'FORGET', a.id);
    const { plan } = await fixFully(cluster, { acceptDataLoss: true });
    expect(kindsOf(plan)).to.deep.equal(['meet']);
    expect((await cluster.expectHealthy()).nodes).to.have.length(2);
    await expectKeys(cluster, keys);
  });
});
