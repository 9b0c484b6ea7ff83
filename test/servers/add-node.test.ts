import { expect } from 'chai';
import { addNode, type AddNodeRequest } from '../../src/operations/add-node.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';

const add = (node: TestNode, as: AddNodeRequest['as'], primary?: TestNode) =>
  addNode({ address: node.server.address, as, primary: primary?.address });
const library = (name: string, answer: number) =>
  `#!lua name=${name}\nredis.register_function('${name}', function() return ${answer} end)`;

describe('add-node', () => {
  it("with the documented ACL, gives a new primary every shard's functions, and adds a replica", async function () {
    if (!(await (await startNode()).connection.callIfAvailable('FUNCTION', 'LIST'))) this.skip();
    const { cluster, flags } = await startClusterFor('add-node', { shards: 2, spare: 2 });
    const [primary, replica] = cluster.spares;
    await cluster.primaries[0].call('FUNCTION', 'LOAD', library('one', 1));
    await cluster.primaries[1].call('FUNCTION', 'LOAD', library('two', 2));
    await primary.call('FUNCTION', 'LOAD', library('one', 99));
    await expectError('functions-differ', cluster.change(add(primary, 'primary')));
    await primary.call('FUNCTION', 'FLUSH');

    await rctExits(0, ['add-node', primary.address, cluster.address, '--yes', ...flags]);
    expect(await primary.number('FCALL', 'one', 0)).to.equal(1);
    expect(await primary.number('FCALL', 'two', 0)).to.equal(2);
    expect((await cluster.change(add(primary, 'primary'))).status).to.equal('unchanged');
    await rctExits(0, [
      'add-node',
      replica.address,
      cluster.address,
      '--replica',
      '--yes',
      ...flags,
    ]);
    expect((await cluster.expectHealthy()).nodes).to.have.length(4);
  });

  describe('in one growing cluster', () => {
    let cluster: TestCluster;
    before(async () => (cluster = await startCluster({ spare: 5 })));

    it('picks the shard with the fewest replicas, and then one on another host', async () => {
      const chosen = [];
      for (const node of [cluster.spares[0], cluster.spares[3]]) {
        await cluster.change(add(node, 'replica'));
        chosen.push((await cluster.expectHealthy()).byId.get(node.id)!.primaryId);
      }
      expect(chosen).to.have.members(cluster.primaries.slice(1).map(({ id }) => id));
      expect((await cluster.change(add(cluster.spares[0], 'replica'))).status).to.equal(
        'unchanged',
      );
    });

    it('takes a primary, at once its replica, and at once a reshard', async () => {
      const keys = await fill(cluster, 200, { slots: [0, 1, 2] });
      const [, primary, replica] = cluster.spares;
      await cluster.change(add(primary, 'primary'));
      await cluster.change(add(replica, 'replica', primary));
      await rctExits(0, [
        'reshard',
        cluster.address,
        '--to',
        primary.address,
        '--range',
        '0-9',
        '--yes',
      ]);
      expect((await cluster.expectHealthy()).byId.get(replica.id)!.primaryId).to.equal(primary.id);
      expect((await primary.info()).keys).to.equal(200);
      await expectKeys(cluster, keys);
    });

    it('refuses a node that is taken, and a member in another role', async () => {
      const foreign = await startCluster({ shards: 1, replicas: 1 });
      const { message } = await expectError(
        'node-not-empty',
        cluster.change(add(foreign.replicas[0], 'primary')),
      );
      expect(message).to.include(foreign.primaries[0].address);
      const [[replica, , , , spare], [primary]] = [cluster.spares, cluster.primaries];
      await expectError('already-member', cluster.change(add(primary, 'replica')));
      await expectError('already-member', cluster.change(add(replica, 'rebalance')));
      await expectError('not-a-primary', cluster.change(add(spare, 'replica', replica)));
      const swapped = await rctExits(3, ['add-node', primary.address, spare.address, '--yes']);
      expect(swapped.stderr).to.include('Swap the two addresses');
      expect((await spare.view()).lines).to.have.length(1);
    });

    it('warns of other settings, and is not stopped by a dead member', async () => {
      const [dead, , , , node] = cluster.spares;
      await dead.kill();
      await node.call('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
      const { plan } = await cluster.change(add(node, 'replica', cluster.primaries[0]));
      expect(plan.warnings.join()).to.include(`maxmemory-policy is allkeys-lru on ${node.address}`);
      expect((await node.info()).linkUp).to.equal(true);
    });
  });

  it("outlasts the servers' own delay before a newcomer serves, with a shorter --timeout", async () => {
    const cluster = await startCluster({ shards: 2, spare: 1 });
    await rctExits(0, [
      'add-node',
      cluster.spares[0].address,
      cluster.address,
      '--timeout',
      '3s',
      '--yes',
    ]);
    expect((await cluster.expectHealthy()).shards).to.have.length(3);
  });

  it('is finished at once after a run that stopped at the join, and so is a fix', async () => {
    const cluster = await startCluster({ shards: 2, spare: 2 });
    const joinByHand = async (node: TestNode) => {
      for (const { host, port } of cluster.nodes) await node.call('CLUSTER', 'MEET', host, port);
      await eventually(async () => (await cluster.observe()).byId.has(node.id));
      await eventually(async () => (await node.view()).lines.length > cluster.nodes.length);
    };
    await joinByHand(cluster.spares[0]);
    expect((await cluster.change(add(cluster.spares[0], 'rebalance'))).movedSlots).to.equal(5461);
    await joinByHand(cluster.spares[1]);
    await rctExits(0, ['fix', cluster.address, '--yes']);
  });

  it('keeps sight of a lone member that the newcomer knows, and that does not know it yet', async () => {
    const cluster = await startCluster({ shards: 1, spare: 1 });
    const [[member], [newcomer]] = [cluster.primaries, cluster.spares];
    await cluster.change(add(newcomer, 'primary'));
    // The ban holds the two in the state that a handshake passes through.
    await member.call('CLUSTER', 'FORGET', newcomer.id);
    const handle = cluster.open();
    await handle.observe();
    await handle.include(newcomer.server.address);
    for (let look = 0; look < 2; look++) {
      expect((await handle.observe()).nodes.map(({ absence }) => absence)).to.eql([
        undefined,
        undefined,
      ]);
    }
  });

  it('gives the node its share with --rebalance, once', async () => {
    const cluster = await startCluster({ shards: 2, spare: 1 });
    const keys = await fill(cluster, 300);
    await rctExits(0, [
      'add-node',
      cluster.spares[0].address,
      cluster.address,
      '--rebalance',
      '--yes',
    ]);
    const { shards } = await cluster.expectHealthy();
    expect(shards.map(({ primary }) => primary.slots.size)).to.have.members([5461, 5461, 5462]);
    await expectKeys(cluster, keys);
    expect((await cluster.change(add(cluster.spares[0], 'rebalance'))).status).to.equal(
      'unchanged',
    );
  });
});
