import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { rct, rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { kindsOf, replicated } from '../support/damage.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { expectTrueAddresses, loseIdentity, newIp, startPods } from '../support/pods.js';

const quickToRejoin = { 'cluster-node-timeout': 3000 };
const save = (node: TestNode) => eventually(() => node.call('SAVE'));
const fix = (nodes: TestNode[], ...flags: string[]) => [
  'fix',
  nodes.map(({ address }) => address).join(),
  '--yes',
  ...flags,
];

describe('a primary that comes back without its nodes.conf', () => {
  it('is taken back with its keys, at any address and in any order', async () => {
    const cluster = await startPods({ config: quickToRejoin });
    const [a, b, c] = cluster.primaries;
    const keys = await fill(cluster, 300);
    const expectWhole = async (node: TestNode) => {
      await cluster.expectHealthy();
      await expectTrueAddresses(cluster);
      expect((await node.myself()).slots.size).to.be.within(5461, 5462);
      await expectKeys(cluster, keys);
    };
    await Promise.all(cluster.nodes.map(save));

    await loseIdentity(b, newIp());
    const { stdout } = await rctExits(0, fix([a, b], '--accept-data-loss'));
    expect(stdout).to.include('is taken back').and.not.include('Data loss');
    await expectWhole(b);

    await loseIdentity(c);
    await rctExits(0, fix([c, a]));
    await expectWhole(c);

    // As a run leaves it that is killed when the node has just joined.
    await loseIdentity(a, newIp());
    await a.call('CLUSTER', 'DELSLOTS', ...(await a.myself()).slots);
    await b.call('CLUSTER', 'MEET', a.host, a.port);
    await eventually(async () => (await b.view()).lines.some(({ id }) => id === a.id));
    await rctExits(0, fix([b, a]));
    await expectWhole(a);
  });

  it('replaces a replica that came back empty, and never one that has newer keys', async () => {
    const config = { ...quickToRejoin, 'cluster-replica-no-failover': 'yes' };
    const cluster = await startCluster({ replicas: 1, config });
    const [[a, b, c], [ofA, ofB]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 300);
    await Promise.all([a, b].map(save));

    await Promise.all([a.kill(), ofA.kill()]);
    rmSync(join(ofA.dir, 'dump.rdb'), { force: true });
    await loseIdentity(a, newIp());
    await ofA.restart();
    await rctExits(0, fix([c, a]));
    await cluster.expectHealthy();
    expect((await ofA.myself()).primaryId).to.equal(a.id);
    await expectKeys(cluster, keys);

    const saved = (await b.info()).keys;
    for (const entry of await fill(cluster, 60, { prefix: 'newer' })) keys.set(...entry);
    await replicated(b);
    await loseIdentity(b, newIp());
    const promoting = (await rct(fix([c, b], '--json'))).json.plan;
    expect(kindsOf(promoting)).to.deep.equal(['failover']);
    expect(promoting.warnings.join()).to.include(`${ofB.address} may have newer`);
    const after = (await rct(fix([b, c], '--accept-data-loss', '--json'))).json.plan;
    expect(after.warnings.join()).to.include(`${b.address} is not added back`);
    expect([(await b.info()).keys, (await b.view()).lines.length]).to.deep.equal([saved, 1]);
    await expectKeys(cluster, keys);
  });

  it('is not chosen by guess from two, and its slots are not given up meanwhile', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[a, b], [ofA]] = [cluster.primaries, cluster.replicas];
    await fill(cluster, 100);
    await replicated(a);
    await Promise.all([a, ofA].map(save));
    await Promise.all([a.kill(), ofA.kill()]);
    await Promise.all([a, ofA].map((node) => loseIdentity(node, newIp())));
    const { plan } = (await rctExits(1, fix([b, a, ofA], '--accept-data-loss', '--json'))).json;
    expect([plan.steps, plan.dataLoss]).to.deep.equal([[], []]);
    expect(plan.warnings.join()).to.include('name only the node whose keys');
  });
});

describe('a server whose nodes.conf is damaged', () => {
  it('does not start, and the error has the cause even from a crash report', async () => {
    const node = await startNode();
    await node.kill();
    writeFileSync(join(node.dir, 'nodes.conf'), 'nonsense\n');
    const { message } = await expectError('server-failed', node.restart());
    expect(message).to.include('corrupted cluster config file');
  });
});
