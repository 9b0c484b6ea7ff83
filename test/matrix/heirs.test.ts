import { expect } from 'chai';
import { fix } from '../../src/operations/fix.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { replicated } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import type { TestNode } from '../support/node.js';

const config = { 'cluster-replica-no-failover': 'yes' };

describe('the replica that fix promotes', () => {
  /** A wrong password stands for a sync that takes long. */
  async function attachWithoutSync(node: TestNode, primary: TestNode, members: TestNode[]) {
    await node.call('CONFIG', 'SET', 'masterauth', 'wrong');
    await node.call('CLUSTER', 'REPLICATE', primary.id);
    for (const member of members) {
      await eventually(async () => {
        await node.call('CLUSTER', 'MEET', member.host, member.port);
        return (await member.view()).lines.some(
          ({ id, primaryId }) => id === node.id && primaryId === primary.id,
        );
      });
    }
  }

  async function expectRefusal(entry: TestNode, cause: string) {
    const { json } = await rctExits(3, ['fix', entry.address, '--yes', '--json']);
    expect(json.error.code).to.equal('data-loss');
    expect(json.error.message).to.include(cause);
  }

  it('is not one that still holds another shard, however far ahead its offset is', async () => {
    const cluster = await startCluster({ replicas: 1, config });
    const [[a, b], [heir, stranger]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 20, { slots: [1] });
    await fill(cluster, 20, { slots: [6000], valueBytes: 10_000, prefix: 'large' });
    await replicated(a, b);
    await attachWithoutSync(stranger, a, cluster.nodes);
    await a.kill();
    const promoted = async () =>
      (await cluster.change(fix(), { dryRun: true })).plan.steps.flatMap((step) =>
        step.kind === 'failover' ? step.node : [],
      );
    await eventually(async () => (await promoted()).length > 0);
    expect(await promoted()).to.eql([heir.id]);
    expect(await heir.number('DBSIZE')).to.equal(keys.size);

    await heir.kill();
    await expectRefusal(b, 'came from another shard');
  });

  it('is not one that has never synced', async () => {
    const cluster = await startCluster({ slots: ['0-99', '100-199', '200-16383', ''], config });
    const [a, b, , empty] = cluster.primaries;
    await fill(cluster, 20, { slots: [1] });
    await attachWithoutSync(empty, a, cluster.nodes);
    await a.kill();
    await eventually(
      async () => (await cluster.change(fix(), { dryRun: true })).plan.steps.length > 0,
    );
    await expectRefusal(b, 'has not synced since it started');
  });
});
