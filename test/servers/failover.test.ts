import { expect } from 'chai';
import { failover } from '../../src/operations/failover.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { startWriter } from '../support/writer.js';

const promote = ({ id }: TestNode, mode: 'coordinated' | 'force' | 'takeover' = 'coordinated') =>
  failover({ node: id, to: id, mode });
const roleOf = async (node: TestNode) => (await node.myself()).role;
const access = { connectTimeoutMs: 1500 };

describe('failover', () => {
  describe('in a healthy cluster', () => {
    let cluster: TestCluster;
    let flags: string[];
    before(async () => ({ cluster, flags } = await startClusterFor('failover', { replicas: 1 })));

    it('promotes a replica under writes, loses none, and can be repeated with --to', async () => {
      const [[primary], [replica]] = [cluster.primaries, cluster.replicas];
      const writer = await startWriter(cluster, { slots: [0, 1, 2] });
      const { json } = await rctExits(0, [
        'failover',
        replica.address,
        '--yes',
        '--json',
        ...flags,
      ]);
      expect((await cluster.expectHealthy()).byId.get(primary.id)!.primaryId).to.equal(replica.id);
      expect(json.failovers).to.have.length(1);
      expect(json.failovers[0]).to.include({ node: replica.id }).and.have.property('durationMs');
      await expectKeys(cluster, (await writer.stop()).acknowledged);

      const again = ['failover', primary.address, '--to', replica.address, '--yes', ...flags];
      expect((await rctExits(0, again)).stdout).to.include('Nothing to do');
      expect(await roleOf(replica)).to.equal('primary');
    });

    it('given a primary, promotes its replica, and says what a second run would do', async () => {
      const { plan } = await cluster.change(
        failover({ node: cluster.replicas[0].id, mode: 'coordinated' }),
      );
      expect(await roleOf(cluster.primaries[0])).to.equal('primary');
      expect(plan.notes.join()).to.include('swaps the roles back');
      await cluster.expectHealthy();
    });

    it('refuses a node of another shard, and a shard with an open slot', async () => {
      const [[first, second], [, replica]] = [cluster.primaries, cluster.replicas];
      await expectError(
        'other-shard',
        cluster.change(failover({ node: first.id, to: replica.id, mode: 'force' })),
      );
      await second.call('CLUSTER', 'SETSLOT', 6000, 'MIGRATING', first.id);
      await expectError('open-slot', cluster.change(promote(replica)));
      await second.call('CLUSTER', 'SETSLOT', 6000, 'STABLE');
    });

    it('asks again, in the same form, when an attempt has lapsed', async () => {
      const replica = cluster.replicas[1];
      const relay = await startRelay(replica.server.address);
      const asked: string[] = [];
      relay.onRequest = (chunk) => {
        const isRequest = chunk.includes('FAILOVER') && !chunk.includes('no-mode');
        return !isRequest || asked.push(`${chunk}`) > 1;
      };
      await cluster.change(promote(replica), { access: { map: [relay.rule] } });
      expect(asked.length).to.be.at.least(2);
      expect(asked.join()).not.to.match(/FORCE|TAKEOVER/);
      expect(await roleOf(replica)).to.equal('primary');
    });

    it('names --force for a broken link, which then states the loss', async () => {
      const [primary, replica] = [cluster.primaries[2], cluster.replicas[2]];
      await replica.call('CONFIG', 'SET', 'masterauth', 'wrong');
      await replica.call('CLIENT', 'KILL', 'TYPE', 'master');
      await primary.call('SET', `${tagOf(16000)}late`, 'write');
      const { remedy } = await expectError('replication-broken', cluster.change(promote(replica)));
      expect(remedy).to.match(/--force$/);
      const { plan } = await cluster.change(promote(replica, 'force'), { dryRun: true });
      expect(plan.dataLoss.join(' ')).to.match(/has been cut off .* holds 0 keys, and .* 1 key/);
      expect(await roleOf(replica)).to.equal('replica');
    });
  });

  it('goes there, back and there again, and never lets a node win on old votes', async () => {
    const config = { 'cluster-node-timeout': 2000, 'cluster-replica-no-failover': 'yes' };
    const cluster = await startCluster({ shards: 1, replicas: 1, config });
    const [primary, replica] = cluster.nodes;
    for (const node of [replica, primary, replica]) await cluster.change(promote(node));
    expect(await cluster.ownerOf(0)).to.equal(replica);
    expect(replica.log().match(/election won/g)).to.have.length(2);
  });

  it('waits for a replica that was just added', async () => {
    const config = { 'repl-diskless-sync': 'yes', 'repl-diskless-sync-delay': 2 };
    const cluster = await startCluster({ spare: 1, config });
    const [[primary], [late]] = [cluster.primaries, cluster.spares];
    const keys = await fill(cluster, 100);
    await expectError('no-replica', cluster.change(failover({ node: primary.id, mode: 'force' })));
    await late.call('CLUSTER', 'MEET', primary.host, primary.port);
    await eventually(() => late.call('CLUSTER', 'REPLICATE', primary.id));
    await eventually(async () => (await primary.view()).lines.some(({ id }) => id === late.id));
    await cluster.change(promote(late));
    expect(await cluster.ownerOf(0)).to.equal(late);
    await expectKeys(cluster, keys);
  });

  it('names the form that works when primaries are down, and never takes it by itself', async () => {
    // No replica may be elected by the servers themselves while the test looks on.
    const cluster = await startCluster({
      replicas: 1,
      config: { 'cluster-replica-no-failover': 'yes' },
    });
    const { primaries, replicas } = cluster;
    await primaries[0].kill();
    const dead = await rctExits(4, ['failover', primaries[0].address, '--yes']);
    expect(dead.stderr.replace(/\s+/g, ' ')).to.include('name its replica');
    const plain = await expectError('primary-unreachable', cluster.change(promote(replicas[0])));
    expect(plain.remedy).to.match(/--force$/);
    expect(await roleOf(replicas[0])).to.equal('replica');
    const forced = await rctExits(0, ['failover', replicas[0].address, '--force', '--yes']);
    expect(forced.stdout).to.include('Data loss:');
    expect(await cluster.ownerOf(0)).to.equal(replicas[0]);

    primaries[1].freeze();
    primaries[2].freeze();
    for (const mode of ['coordinated', 'force'] as const) {
      const error = await expectError(
        'no-quorum',
        cluster.change(promote(replicas[1], mode), { access }),
      );
      expect(error.message).to.include('2 of the 3').and.include(primaries[2].address);
      expect(error.remedy).to.match(/--takeover$/);
    }
    expect(await roleOf(replicas[1])).to.equal('replica');
    const { plan } = await cluster.change(promote(replicas[1], 'takeover'), { access });
    expect(plan.dataLoss.join()).to.include('holds no vote');
    const { lines } = await replicas[2].view();
    expect(lines.find(({ slots }) => slots.has(6000))!.id).to.equal(replicas[1].id);
  });
});
