import { expect } from 'chai';
import { worded } from '../../src/cli/spelling.js';
import { addNode } from '../../src/operations/add-node.js';
import { delNode } from '../../src/operations/del-node.js';
import { formatAddress } from '../../src/topology/address.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

async function expectForgotten(cluster: TestCluster, gone: TestNode) {
  for (const node of cluster.nodes.filter((n) => n !== gone && n.alive && !n.frozen)) {
    const { lines, handshakes } = await node.view();
    // A member on another host can have the same port.
    const listed = [...lines, ...handshakes].map(({ address }) => formatAddress(address));
    expect(listed).not.to.include(gone.address);
    expect(lines.map(({ id }) => id)).not.to.include(gone.id);
  }
}

async function expectReset(node: TestNode) {
  expect((await node.view()).lines).to.have.length(1);
  expect((await node.myself()).role).to.equal('primary');
}

describe('del-node', () => {
  describe('in one shrinking cluster', () => {
    let cluster: TestCluster;
    let flags: string[];
    before(async () => {
      const config = ({ host }: { host: string }) => ({ 'replica-announce-ip': host });
      ({ cluster, flags } = await startClusterFor('del-node', { shards: 2, replicas: 3, config }));
      await fill(cluster, 20);
    });

    it('removes the very node that it was pointed at, which can be added again at once', async () => {
      const [node] = cluster.replicas;
      const command = ['del-node', node.address, node.address, '--yes', ...flags];
      await rctExits(0, command);
      await expectForgotten(cluster, node);
      await expectReset(node);
      expect((await rctExits(0, command)).stdout).to.include('Nothing to do');
      expect((await cluster.change(delNode({ node: node.id }))).status).to.equal('unchanged');

      await cluster.change(addNode({ address: node.server.address, as: 'replica' }));
      node.id = await node.text('CLUSTER', 'MYID');
      expect((await cluster.expectHealthy()).nodes).to.have.length(8);
    });

    for (const [index, naming] of (['address', 'id'] as const).entries()) {
      it(`resets a node that was only forgotten, given its ${naming}`, async () => {
        const node = cluster.replicas[index];
        const others = cluster.nodes.filter((other) => other !== node);
        await Promise.allSettled(others.map((other) => other.call('CLUSTER', 'FORGET', node.id)));
        expect((await cluster.change(delNode({ node: node[naming] }))).status).to.equal('done');
        await expectReset(node);
      });
    }

    it('shuts a node down, and says that its shard loses its last replica', async () => {
      const node = cluster.replicas[2];
      const { stdout } = await rctExits(0, [
        'del-node',
        cluster.address,
        node.id.slice(0, 8),
        '--shutdown',
        '--yes',
        ...flags,
      ]);
      expect(stdout).to.include('loses its last replica');
      await eventually(() => !node.alive);
      await expectForgotten(cluster, node);
    });

    it('forgets a dead node everywhere, with a handshake that is still pending', async () => {
      const node = cluster.replicas[3];
      await node.kill();
      await cluster.primaries[0].call('CLUSTER', 'MEET', node.host, node.port);
      await cluster.change(delNode({ node: node.address }));
      await expectForgotten(cluster, node);
      await cluster.expectHealthy();
    });

    it('names a member that froze during FORGET, and the command that ends the matter', async () => {
      const [node, frozen] = cluster.replicas.slice(4);
      const relay = await startRelay(frozen.server.address);
      relay.onRequest = (chunk) => void (chunk.includes(node.id) && frozen.freeze());
      const access = { connectTimeoutMs: 2000, map: [relay.rule] };
      let warning = '';
      await cluster.change(delNode({ node: node.address }), {
        access,
        onEvent: (event) => event.type === 'warning' && (warning = worded(event.message).remedy),
      });
      await expectForgotten(cluster, node);
      await expectReset(node);
      // The restart drops the FORGET that is still in its socket.
      await frozen.restart();
      await eventually(async () => (await frozen.info()).linkUp);
      expect(warning).to.include(frozen.address).and.include('only 60 seconds');
      await rctExits(0, [...warning.split(': rct ')[1].split(' '), '--yes', ...flags]);
      await expectForgotten(cluster, node);
    });

    it('refuses a primary with slots, and the last copy of a dead one', async () => {
      const [primary, replica] = [cluster.primaries[1], cluster.replicas[5]];
      const alive = await expectError(
        'node-has-slots',
        cluster.change(delNode({ node: primary.id })),
      );
      expect(alive.remedy).to.include('--drain');
      await primary.kill();
      const dead = await expectError(
        'node-has-slots',
        cluster.change(delNode({ node: primary.id, drain: true })),
      );
      expect(dead.remedy).to.include(`rct failover ${replica.address}`);
      await expectError('last-copy', cluster.change(delNode({ node: replica.id })));
      expect((await replica.info()).keys).to.be.above(0);
    });
  });

  it('leaves a removed replica no keys that a restart would bring back', async () => {
    const cluster = await startCluster({ shards: 1, replicas: 1, config: { appendonly: 'yes' } });
    const [replica] = cluster.replicas;
    const isLogIdle = async () => {
      const { fields } = await replica.info();
      return ['in_progress', 'scheduled'].every(
        (name) => fields.get(`aof_rewrite_${name}`) === '0',
      );
    };
    await fill(cluster, 10);
    await eventually(async () => (await replica.number('DBSIZE')) === 10 && isLogIdle());
    await rctExits(0, ['del-node', cluster.address, replica.address, '--yes']);
    await eventually(isLogIdle);
    await replica.restart();
    expect(await eventually(() => replica.number('DBSIZE'))).to.equal(0);
  });

  it('drains primaries, whether or not they turn into replicas, and rehomes their replicas', async () => {
    const cluster = await startCluster({
      slots: ['0-19', '20-39', '40-8000', '8001-16383'],
      replicas: 1,
    });
    const keys = await fill(cluster, 400, { slots: Array(50).keys() });
    // As a killed drain leaves it: one slot is open, with keys on both sides.
    const [source, , target] = cluster.primaries;
    await target.call('CLUSTER', 'SETSLOT', 3, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', 3, 'MIGRATING', target.id);
    await source.call('MIGRATE', target.host, target.port, `key:${tagOf(3)}3`, 0, 30_000);
    for (const [index, migration] of ['yes', 'no'].entries()) {
      const [node, replica] = [cluster.primaries[index], cluster.replicas[index]];
      for (const each of [node, replica]) {
        await each.connection.pipeline([
          ['CONFIG', 'SET', 'cluster-allow-replica-migration', migration],
        ]);
      }
      const entry = cluster.primaries[3].address;
      await rctExits(0, ['del-node', entry, node.address, '--drain', '--yes']);
      await expectForgotten(cluster, node);
      await expectReset(node);
      await node.kill();
      const { byId } = await cluster.expectHealthy();
      expect(cluster.node(byId.get(replica.id)!.primaryId!).host).not.to.equal(replica.host);
      await expectKeys(cluster, keys);
    }
  });

  it('refuses a node with an open slot or stranded keys, and passes a loading member by', async function () {
    const cluster = await startCluster({ slots: ['0-16383', '', '', ''] });
    const [owner, node, idle, slow] = cluster.primaries;
    const strand = async (holder: TestNode, amount: number) => {
      await holder.call('CLUSTER', 'SETSLOT', 5, 'IMPORTING', owner.id);
      const pairs = Array.from({ length: amount }, (_, n) => [`${tagOf(5)}${n}`, n]).flat();
      await holder.connection.batch([['ASKING'], ['MSET', ...pairs]]);
    };
    await strand(node, 1);
    await expectError('open-slot', cluster.change(delNode({ node: node.id })));
    await node.call('CLUSTER', 'SETSLOT', 5, 'STABLE');
    await expectError('stranded-keys', cluster.change(delNode({ node: node.id, drain: true })));
    expect((await node.info()).keys).to.equal(1);

    await fill(cluster, 3000, { slots: [9], valueBytes: 200 });
    await slow.call('CONFIG', 'SET', 'key-load-delay', 20_000);
    const often = ['CONFIG', 'SET', 'loading-process-events-interval-bytes', 1024];
    await slow.call(...often).catch(() => this.skip());
    await slow.call('CLUSTER', 'REPLICATE', owner.id);
    await eventually(async () => (await slow.info()).loading);
    const { plan } = await cluster.change(delNode({ node: idle.id }));
    expect(plan.warnings.join()).to.include(`${slow.address} is loading`);
    await expectReset(idle);
  });
});
