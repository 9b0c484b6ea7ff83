import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { create } from '../../src/operations/create.js';
import { freePort } from '../../src/sandbox/ports.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

// A primary that has been idle holds back its "ok" for the node timeout, or 5 s at most.
const config = { 'cluster-node-timeout': 3000 };

const createOf = (nodes: TestNode[], replicas = 0) =>
  create({ addresses: nodes.map(({ server }) => server.address), replicas });

async function expectNoSlots(nodes: TestNode[]) {
  for (const node of nodes) expect((await node.myself()).slots.size).to.equal(0);
}

describe('create', () => {
  it('separates shards over hosts with the documented ACL, and has nothing to do next time', async () => {
    const { cluster: other, flags } = await startClusterFor('create', {
      shards: 1,
      spare: 6,
      config,
    });
    const nodes = other.spares.toSorted((a, b) => a.host.localeCompare(b.host));
    const command = ['create', ...nodes.map(({ address }) => address), '--replicas', 1, ...flags];
    const cluster = new TestCluster(nodes);

    const unasked = await rctExits(3, [...command, '--json']);
    await expectNoSlots(nodes);
    const { json } = await rctExits(0, [...command, '--yes', '--json']);
    const { shards } = await cluster.expectHealthy();
    expect(json.plan.steps).to.deep.equal(unasked.json.plan.steps);
    expect(shards.map(({ primary }) => primary.slots).join(' ')).to.equal(
      '0-5460 5461-10922 10923-16383',
    );
    expect(new Set(shards.map(({ primary }) => primary.address.host)).size).to.equal(3);
    for (const { primary, replicas } of shards) {
      expect(replicas.map(({ address }) => address.host))
        .to.have.length(1)
        .and.not.include(primary.address.host);
    }

    const keys = await fill(cluster, 50);
    await cluster.node(shards[0].replicas[0].id).call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await cluster.becomesHealthy();
    expect((await rctExits(0, [...command, '--yes'])).stdout).to.include('Nothing to do');
    await expectError('cluster-exists', cluster.change(createOf(nodes, 0)));
    await expectKeys(cluster, keys);
  });

  it('finishes a run that was cut after MEET, after one ADDSLOTS and after one REPLICATE', async () => {
    const nodes = await startNodes(4, { config });
    const cluster = new TestCluster(nodes);
    const change = createOf(nodes, 1);
    const { plan } = await cluster.change(change, { dryRun: true });
    const [, assign, replicate] = plan.steps as any[];

    const stop = new AbortController();
    const onEvent = (event: any) => event.title?.startsWith('Join') && stop.abort();
    await expectError('interrupted', cluster.change(change, { signal: stop.signal, onEvent }));
    await cluster.change({ ...change, plan: () => ({ ...plan, steps: [plan.steps[0]] }) });
    const [{ node: owner, slots }] = assign.assignments;
    await cluster.node(owner).connection.send(['CLUSTER', 'ADDSLOTS', ...slots]);
    const [{ node: replica, primary }] = replicate.replicas;
    await cluster.node(replica).call('CLUSTER', 'REPLICATE', primary);

    const rest = await cluster.change(change);
    expect(rest.plan.steps).to.deep.equal([
      { ...assign, assignments: assign.assignments.slice(1) },
      { ...replicate, replicas: replicate.replicas.slice(1) },
    ]);
    await cluster.expectHealthy();
  });

  it('works through localhost, a relay and a bus port at another offset, from a file', async function () {
    if (parseInt((await (await startNode()).info()).version) < 7) this.skip();
    const busPort = await freePort('127.0.0.2');
    const nodes = [
      await startNode({ config: { ...config, 'cluster-announce-ip': undefined } }),
      await startNode({ host: '127.0.0.2', config: { ...config, 'cluster-port': busPort } }),
      await startNode({ host: '127.0.0.3', config }),
    ];
    const relay = await startRelay(nodes[2].server.address);
    const file = join(tempDir(), 'nodes.txt');
    const lines = [
      `localhost:${nodes[0].port} a`,
      `${nodes[1].address} b`,
      `127.0.0.3:${relay.address.port} c`,
    ];
    writeFileSync(file, lines.join('\r\n'));
    const { json } = await rctExits(0, ['create', '--nodes', file, '--yes', '--json']);
    expect(json.shards.map((shard: any) => shard.primary.zone)).to.deep.equal(['a', 'b', 'c']);
    await new TestCluster(nodes).expectHealthy();
  });

  it('names a bus port where nothing listens, and assigns no slot', async () => {
    const deadPort = await freePort('127.0.0.1');
    const deaf = await startNode({ config: { 'cluster-announce-bus-port': deadPort } });
    const nodes = [...(await startNodes(2)), deaf];
    const addresses = nodes.map(({ address }) => address);
    const { json } = await rctExits(1, [
      'create',
      ...addresses,
      '--yes',
      '--json',
      '--timeout',
      '3s',
    ]);
    expect(json.error.message).to.include(deaf.address).and.include(`:${deadPort}`);
    await expectNoSlots(nodes);
  });

  it('says which node has keys, slots or peers, and changes nothing', async () => {
    const [clean, slotted, keyed, acquainted, stranger] = await startNodes(5, { config });
    await new TestCluster([keyed]).change(createOf([keyed]));
    await keyed.call('SET', 'key', 'value');
    await keyed.connection.send(['CLUSTER', 'DELSLOTS', ...Array(16384).keys()]);
    await slotted.call('CLUSTER', 'ADDSLOTS', 7);
    await new TestCluster([acquainted]).change(createOf([acquainted, stranger], 1));

    const nodes = [clean, slotted, keyed, stranger];
    const { message } = await expectError(
      'node-not-empty',
      new TestCluster(nodes).change(createOf(nodes)),
    );
    expect(message).to.include(`${slotted.address} is not empty: it owns slots 7.`);
    expect(message).to.include(`${keyed.address} is not empty: it holds 1 key.`);
    expect(message).to.include(
      `${stranger.address} is not empty: it knows 1 other node (${acquainted.address})`,
    );
    expect(message).not.to.include(clean.address);
    expect((await clean.view()).lines).to.have.length(1);
    await expectNoSlots([clean]);
  });

  it('rejects a node that is named twice, too few nodes, and a standalone server', async () => {
    const [node, standalone] = [await startNode(), await startNode({ standalone: true })];
    const codeOf = async (exit: number, ...args: (string | number)[]) =>
      (await rctExits(exit, ['create', node.address, ...args, '--yes', '--json'])).json.error.code;
    expect(await codeOf(2, `localhost:${node.port}`)).to.equal('duplicate-node');
    expect(await codeOf(2, '--replicas', 1)).to.equal('bad-node-count');
    expect(await codeOf(4, standalone.address)).to.equal('not-a-cluster');
    await expectNoSlots([node]);
  });
});
