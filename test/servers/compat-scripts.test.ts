import { expect } from 'chai';
import { rct, rctExits } from '../support/cli.js';
import { startCluster, startNodes, TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { startNode } from '../support/node.js';
import { makeTls } from '../support/tls.js';

describe('rct --cluster, as deployment scripts use it', () => {
  it('verifies the chain of an own authority, and only remarks on another name', async () => {
    const [tls, stranger] = [await makeTls({ names: 'DNS:redis.example' }), await makeTls()];
    const nodes = await startNodes(3, tls);
    const create = ['--cluster', 'create', ...nodes.map((node) => node.address), '--cluster-yes'];
    const client = ['--tls', '--cert', tls.cert, '--key', tls.key];
    await rctExits(1, [...client, '--cacert', stranger.cert, ...create]);
    await rctExits(1, [...client, '--cacert', tls.cert, '--sni', 'other.example', ...create]);
    const { stdout } = await rctExits(0, ['--tls', ...tls.flags, ...create]);
    expect(stdout.match(/^\*\*\* .*another name/gm)).to.have.length(1);
    await new TestCluster(nodes).expectHealthy();
    await rctExits(4, ['check', nodes[0].address, ...tls.flags]);

    const refused = await rctExits(1, [
      ...tls.flags,
      '--cluster',
      'del-node',
      nodes[0].address,
      nodes[0].id,
    ]);
    const [, suggested] = /: rct (del-node .*)/.exec(refused.stdout)!;
    await rctExits(0, [...suggested.split(' '), '--dry-run']);
  });

  it('completes a change whose replicas cannot sync, unless one could be elected empty', async () => {
    const options = { config: { requirepass: 'secret' }, access: { password: 'secret' } };
    const nodes = await startNodes(7, options);
    const [first, spare] = [nodes[0], nodes[6]];
    const members = nodes.slice(0, 6).map((node) => node.address);
    await rctExits(3, ['create', ...members, '--replicas', 1, '--yes', '--password', 'secret']);
    const line = ['-a', 'secret', '--cluster-yes', '--cluster'];
    const created = await rctExits(0, [...line, 'create', ...members, '--cluster-replicas', 1]);
    expect(created.stdout.match(/^\*\*\* .*masterauth/gm), created.stdout).to.have.length(3);
    expect(created.stdout).to.include('[OK] All 16384 slots covered.');

    const add = [...line, 'add-node', spare.address, first.address, '--cluster-slave'];
    await spare.call('CONFIG', 'SET', 'cluster-replica-validity-factor', 0);
    await rctExits(1, add);
    expect((await spare.view()).lines).to.have.length(1);
    await spare.call('CONFIG', 'SET', 'cluster-replica-validity-factor', 10);
    // A wrong password shows only when the replica tries it.
    await spare.call('CONFIG', 'SET', 'masterauth', 'wrong');
    const added = await rctExits(0, add);
    expect(added.stdout).to.match(new RegExp(`^\\*\\*\\* ${spare.address} `, 'm'));
    expect((await spare.myself()).role).to.equal('replica');
  });

  describe('on one cluster', () => {
    let cluster: TestCluster;
    before(async () => (cluster = await startCluster({ spare: 3 })));
    const addNode = (address: string) => ['--cluster', 'add-node', address, cluster.address];

    it('refuses a node that has functions', async function () {
      const [spare] = cluster.spares;
      if (parseInt((await spare.info()).version) < 7) this.skip();
      const library = "#!lua name=own\nredis.register_function('f', function() return 1 end)";
      await spare.call('FUNCTION', 'LOAD', library);
      const { stdout } = await rctExits(1, addNode(spare.address));
      expect(stdout).to.include('node already contains functions');
      expect((await spare.view()).lines).to.have.length(1);
      await spare.call('FUNCTION', 'FLUSH');
    });

    it('refuses a node that knows a stranger, without waiting for it to serve', async () => {
      const [node, stranger] = [await startNode(), await startNode()];
      await node.call('CLUSTER', 'MEET', stranger.host, stranger.port);
      await eventually(async () => (await node.view()).lines.length === 2);
      await node.call('CONFIG', 'RESETSTAT');
      expect((await rctExits(1, addNode(node.address))).stdout).to.include('is not empty');
      const stats = await node.text('INFO', 'commandstats');
      const looks = /cmdstat_cluster(?:\|nodes)?:calls=(\d+)/.exec(stats)?.[1];
      expect(Number(looks)).to.be.below(30);
    });

    it('clears a lone mark on either end, and finishes a move that has both marks', async () => {
      const [source, target] = cluster.primaries;
      for (const slot of [6, 7])
        await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
      for (const slot of [5, 6])
        await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
      const { output } = await rctExits(0, ['--cluster', 'fix', cluster.address]);
      expect(output).not.to.include('go back');
      await cluster.expectHealthy();
      for (const slot of [5, 7]) expect((await cluster.ownerOf(slot)).id).to.equal(source.id);
      expect((await cluster.ownerOf(6)).id).to.equal(target.id);
    });

    it('reads the unit of a time', async () => {
      await rctExits(0, ['--cluster', 'set-timeout', cluster.address, '120s']);
      const reply = await cluster.primaries[0].call('CONFIG', 'GET', 'cluster-node-timeout');
      expect(String(reply)).to.equal('cluster-node-timeout,120000');
    });

    it('has changes that start together take turns, and choose in turn', async () => {
      const runs = await Promise.all(
        cluster.spares.map(({ address }) => rct([...addNode(address), '--cluster-slave'])),
      );
      for (const { code, output } of runs) expect(code, output).to.equal(0);
      const { shards } = await cluster.expectHealthy();
      expect(shards.map(({ replicas }) => replicas.length)).to.deep.equal([1, 1, 1]);
    });
  });
});
