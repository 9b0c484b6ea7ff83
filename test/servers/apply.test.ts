import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { parseClusterFile } from '../../src/formats/cluster-file.js';
import { apply } from '../../src/operations/apply.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, startNodes, TestCluster, type ChangeOptions } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import type { TestNode } from '../support/node.js';

function fileOf(nodes: TestNode[], replicas: number, weights: number[] = []) {
  const entries = nodes.map(({ address }, i) => ({ address, weight: weights[i] }));
  return JSON.stringify({ version: 1, replicas, nodes: entries });
}

function saved(text: string) {
  const path = join(tempDir(), 'cluster.yaml');
  writeFileSync(path, text);
  return path;
}

/** Applies a file, and checks that the cluster is healthy, has just these nodes, and is left alone. */
async function converge(nodes: TestNode[], text: string, options?: ChangeOptions) {
  const cluster = new TestCluster(nodes);
  const run = () => cluster.change(apply(parseClusterFile(text, 'file')), options);
  const result = await run();
  for (const node of nodes) node.id = await node.text('CLUSTER', 'MYID');
  const topology = await cluster.expectHealthy();
  expect([...topology.byId.keys()]).to.have.members(nodes.map(({ id }) => id));
  expect((await run()).status).to.equal('unchanged');
  const shape = result.shards.map(({ slotCount, replicas }) => [slotCount, replicas.length]);
  return { ...result, cluster, shape, kinds: result.plan.steps.map(({ kind }) => kind).join(' ') };
}

describe('rct apply, with a cluster file', () => {
  describe('through the life of a cluster', () => {
    let nodes: TestNode[];
    let spares: TestNode[];
    let keys: Entries;
    before(async () => {
      nodes = await startNodes(8);
      spares = nodes.splice(6);
    });

    it('plans without changing anything, and forms the cluster from bare nodes', async () => {
      const path = saved(fileOf(nodes, 1));
      const { stdout } = await rctExits(5, ['plan', path, '--detailed-exitcode']);
      expect(stdout).to.match(/Join 6 nodes[^]*Before: no cluster[^]*After:[^]*5,462/);
      await rctExits(3, ['apply', path]);
      expect((await nodes[0].view()).lines).to.have.length(1);
      const { json } = await rctExits(0, ['apply', path, '--yes', '--json']);
      expect(json.placement.after.map((shard: any) => shard.replicas.length)).to.eql([1, 1, 1]);
      const { cluster, status } = await converge(nodes, fileOf(nodes, 1));
      expect(status).to.equal('unchanged');
      keys = await fill(cluster, 2000);
    });

    it("replaces a primary's machine by a sync and a failover", async () => {
      const [old] = nodes.splice(0, 1, spares.pop()!);
      const { cluster, kinds } = await converge(nodes, fileOf(nodes, 1));
      expect(kinds).to.equal('join replicate failover remove');
      expect((await old.view()).lines).to.have.length(1);
      await expectKeys(cluster, keys);
    });

    it('replaces a dead replica, once the file stops listing it', async () => {
      const roles = await Promise.all(nodes.map((node) => node.myself()));
      const at = roles.findIndex(({ role }) => role === 'replica');
      await nodes[at].kill();
      await expectError('node-unreachable', converge(nodes, fileOf(nodes, 1)));
      nodes[at] = spares.pop()!;
      expect((await converge(nodes, fileOf(nodes, 1))).kinds).to.equal('join replicate remove');
    });

    it('turns replicas into shards, with the functions, and resumes when cut short', async () => {
      const cluster = new TestCluster(nodes);
      const library = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";
      const [loaded] = await (
        await cluster.ownerOf(0)
      ).connection.pipeline([['FUNCTION', 'LOAD', library]]);
      const stop = new AbortController();
      const text = fileOf(nodes, 0);
      const cut = cluster.change(apply(parseClusterFile(text, 'file')), {
        signal: stop.signal,
        onEvent: (event) => event.type === 'task' && event.title.startsWith('Join') && stop.abort(),
      });
      await expectError('interrupted', cut);
      const { shape, movedSlots } = await converge(nodes, text);
      expect(shape.map(([slots]) => Math.round(slots / 10))).to.eql(Array(6).fill(273));
      expect(movedSlots).to.be.within(8190, 8192);
      await expectKeys(cluster, keys);
      if (loaded instanceof Error) return;
      const lists = await Promise.all(nodes.map((node) => node.call('FUNCTION', 'LIST')));
      expect(lists.filter((list) => (list as unknown[]).length === 1)).to.have.length(4);
    });

    it('shrinks to fewer shards, making replicas of the drained primaries', async () => {
      nodes.splice(4);
      const { cluster, shape } = await converge(nodes, fileOf(nodes, 1));
      expect(shape).to.eql([
        [8192, 1],
        [8192, 1],
      ]);
      await expectKeys(cluster, keys);
    });

    it('follows a changed weight, and exports a file that leaves nothing to do', async () => {
      const { cluster, shape } = await converge(nodes, fileOf(nodes, 1, [1.1]));
      expect(shape.map(([slots]) => slots)).to.have.members([8582, 7802]);
      await expectKeys(cluster, keys);
      const { stdout } = await rctExits(0, [
        'export',
        cluster.address,
        '--zone',
        `${nodes[0].host}=no`,
      ]);
      expect(stdout).to.contain('weight: 1.1').and.contain('zone: "no"');
      await rctExits(0, ['plan', saved(stdout), '--detailed-exitcode']);
    });

    it('refuses a file whose nodes are in two clusters', async () => {
      const other = await startCluster({ shards: 1 });
      const path = saved(fileOf([...nodes, ...other.nodes], 1));
      const { json } = await rctExits(3, ['apply', path, '--yes', '--json']);
      expect(json.error.code).to.equal('different-clusters');
      expect((await other.nodes[0].view()).lines).to.have.length(1);
    });
  });

  it('drops a whole shard and replaces a dead primary, with the documented permissions', async () => {
    const slots = ['0-8141', '8142-16283', '16284-16333', '16334-16383'];
    const { cluster, access, flags } = await startClusterFor('apply', {
      slots,
      replicas: 1,
      config: { 'cluster-replica-no-failover': 'yes' },
    });
    const keys = await fill(cluster, 500);
    await cluster.primaries[0].call('WAIT', 1, 30_000);
    await cluster.primaries[0].kill();
    const nodes = [cluster.replicas[0], cluster.primaries[1], cluster.replicas[1]];
    const text = JSON.stringify({ ...JSON.parse(fileOf(nodes, 0)), shards: 2 });
    await rctExits(5, ['plan', saved(text), '--detailed-exitcode', ...flags]);
    const { json } = await rctExits(3, ['apply', saved(text), '--yes', '--json', ...flags]);
    expect(json.error.code).to.equal('data-loss');
    const { shape } = await converge(nodes, text, { access });
    expect(shape).to.eql([
      [8192, 0],
      [8192, 1],
    ]);
    await expectKeys(new TestCluster(nodes), keys);
  });

  it('exports with the documented permissions', async () => {
    const { cluster, flags } = await startClusterFor('export', { shards: 1 });
    const { json } = await rctExits(0, ['export', cluster.address, '--json', ...flags]);
    expect(json).to.eql({
      version: 1,
      replicas: 0,
      shards: 1,
      nodes: [{ address: cluster.address }],
    });
  });
});
