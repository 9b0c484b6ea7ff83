import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { rct, rctExits } from '../support/cli.js';
import type { TestCluster } from '../support/cluster.js';
import { replicated } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { expectTrueAddresses, movePods, newIp, startPods } from '../support/pods.js';

describe('pods that restart on other IPs', () => {
  let cluster: TestCluster;
  let keys: Entries;
  before(async () => {
    // Roles stay as they are, and a node that was flagged as failed is soon trusted again.
    const config = { 'cluster-replica-no-failover': 'yes', 'cluster-node-timeout': 3000 };
    cluster = await startPods({ shards: 2, replicas: 1, config });
    keys = await fill(cluster, 200);
    await replicated(...cluster.primaries);
  });

  /** Runs the command that check gives for these nodes, and gives what check had said. */
  async function mend(moved: TestNode[], seeds: TestNode[]) {
    const findings = await eventually(async () => {
      const { json } = await rct(['check', seeds.map(({ address }) => address).join(), '--json']);
      const wrong = json.findings.filter(({ code }: any) => code === 'wrong-address');
      const named = wrong.map(({ nodes }: any) => nodes[0]);
      // The servers mend some of it by themselves, and Valkey 9 can mend all.
      if (named.length === 0)
        await Promise.all([expectTrueAddresses(cluster), cluster.expectHealthy()]);
      expect(moved.map(({ address }) => address)).to.include.members(named);
      expect(json.findings.map(({ code }: any) => code)).not.to.include('node-unreachable');
      // A replica that has just learnt the right address takes a moment to connect.
      expect(JSON.stringify(json.findings)).not.to.include('masterauth');
      return json.findings;
    }, 15_000);
    const wrong = findings.find(({ code }: any) => code === 'wrong-address');
    if (wrong) await rctExits(0, [...wrong.commands[0].slice(1), '--yes']);
    await expectTrueAddresses(cluster);
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
    for (const [index, replica] of cluster.replicas.entries()) {
      const [own, theirs] = [await replica.info(), await cluster.primaries[index].info()];
      expect([own.replicatesFrom, own.keys]).to.deep.equal([
        cluster.primaries[index].address,
        theirs.keys,
      ]);
    }
    return findings.map(({ message }: any) => message).join('\n');
  }

  it('mends a primary whose own line alone keeps its old IP', async () => {
    const [[moved, other], old] = [cluster.primaries, cluster.primaries[0].address];
    await movePods([moved, newIp()]);
    await cluster.becomesHealthy();
    expect(await mend([moved], [other])).to.include(`lists itself at ${old}`);
  });

  it("mends a primary and its replica on each other's IP", async () => {
    const [[primary, other], [replica]] = [cluster.primaries, cluster.replicas];
    await movePods([primary, replica.host], [replica, primary.host]);
    await mend([primary, replica], [other]);
  });

  it("mends a primary that takes another primary's old IP", async () => {
    const [[a, b], [replica]] = [cluster.primaries, cluster.replicas];
    await movePods([a, newIp()], [b, a.host]);
    await mend([a, b], [replica]);
  });

  it('finds them all from one, when all have changed places', async () => {
    const { nodes } = cluster;
    await movePods(...nodes.map((node, i): [TestNode, string] => [node, nodes[(i + 1) % 4].host]));
    await mend(nodes, [nodes[0]]);
  });

  it('gives up nobody when all have new IPs and one is named, and mends them when all are', async () => {
    const { nodes } = cluster;
    await movePods(...nodes.map((node): [TestNode, string] => [node, newIp()]));
    const { json } = await rctExits(0, [
      'fix',
      nodes[0].address,
      '--accept-data-loss',
      '--dry-run',
      '--json',
    ]);
    expect([json.plan.dataLoss, json.plan.steps.length]).to.deep.equal([[], 1]);
    expect(json.plan.warnings.join()).to.include('may have moved too');
    await mend(nodes, nodes);
  });
});

describe('a primary that comes back on another IP without its keys', () => {
  const dumpOf = (node: TestNode) => join(node.dir, 'dump.rdb');
  const config = { 'cluster-replica-no-failover': 'yes', 'cluster-node-timeout': 3000 };
  let cluster: TestCluster;
  let keys: Entries;
  beforeEach(async () => {
    cluster = await startPods({ shards: 2, replicas: 1, config });
    keys = await fill(cluster, 200);
  });

  async function stop(saving: TestNode[]) {
    await replicated(...cluster.primaries);
    await Promise.all(saving.map((node) => eventually(() => node.call('SAVE'))));
    await Promise.all(cluster.nodes.map((node) => node.kill()));
  }

  async function expectReplicaSpared(...afterTakeover: string[]) {
    const { nodes, replicas } = cluster;
    await movePods(...nodes.map((node): [TestNode, string] => [node, newIp()]));
    const command = ['fix', nodes.map(({ address }) => address).join(), '--yes', '--json'];
    expect((await rctExits(3, command)).json.error.code).to.equal('data-loss');
    await replicas[0].call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await rctExits(0, [...command, ...afterTakeover]);
    await expectKeys(cluster, keys);
  }

  it('does not wipe its replica', async () => {
    await stop(cluster.nodes);
    rmSync(dumpOf(cluster.primaries[0]));
    await expectReplicaSpared();
  });

  it('does not wipe a replica that has no address for it', async () => {
    const [[primary], [replica]] = [cluster.primaries, cluster.replicas];
    await stop(cluster.nodes);
    rmSync(dumpOf(primary));
    // What a node saves after another node has answered at that address.
    const file = join(replica.dir, 'nodes.conf');
    const line = new RegExp(`^${primary.id} \\S+ master`, 'm');
    const dropped = `${primary.id} :0@0 master,noaddr`;
    writeFileSync(file, readFileSync(file, 'utf8').replace(line, dropped));
    await expectReplicaSpared();
  });

  describe('from an older snapshot', () => {
    let primary: TestNode;
    let saved: number;
    const bytesSince = async () => (await cluster.replicas[0].info()).replicationOffset - saved;
    const stopUnsaved = () => stop(cluster.nodes.filter((node) => node !== primary));
    beforeEach(async function () {
      [primary] = cluster.primaries;
      // Redis 6 does not keep the place of a primary's snapshot in the replication history.
      if ((await primary.info()).version.startsWith('6.')) this.skip();
      await replicated(...cluster.primaries);
      await eventually(() => primary.call('SAVE'));
      saved = (await primary.info()).replicationOffset;
    });

    for (const news of ['more keys', 'newer values']) {
      it(`does not take ${news} from its replica`, async () => {
        const { flavor } = await primary.info();
        let valueBytes = 99;
        // Writes can have the length of some pings, by chance.
        await eventually(async () => {
          keys = await fill(cluster, news === 'more keys' ? 400 : 200, {
            valueBytes: valueBytes++,
          });
          await replicated(...cluster.primaries);
          return (await bytesSince()) % 14 !== 0;
        });
        await stopUnsaved();
        // There the old primary drops its own keys as soon as it meets its successor.
        await expectReplicaSpared(...(flavor === 'valkey' ? ['--accept-data-loss'] : []));
      });
    }

    it('is only warned of where its replica has had pings alone', async () => {
      await primary.call('CONFIG', 'SET', 'repl-ping-replica-period', 1);
      await eventually(async () => (await bytesSince()) > 0);
      await stopUnsaved();
      await movePods(...cluster.nodes.map((node): [TestNode, string] => [node, newIp()]));
      const all = cluster.nodes.map(({ address }) => address).join();
      expect((await rctExits(0, ['fix', all, '--yes'])).output).to.include('pings alone');
      await expectKeys(cluster, keys);
    });
  });
});
