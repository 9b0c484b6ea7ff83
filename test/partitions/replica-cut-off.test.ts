import { expect } from 'chai';
import { eventually } from '../support/eventually.js';
import { partition } from '../support/network.js';
import type { TestNode } from '../support/node.js';
import { BURST, elected, KEY_BY_KEY, midMove, needsPartitions, startScene } from './scene.js';

const suspects = (viewer: TestNode, { id }: TestNode) =>
  eventually(async () =>
    new RegExp(`^${id} .*fail`, 'm').test(await viewer.text('CLUSTER', 'NODES')),
  );

describe('a move whose target is cut off from its replica', () => {
  before(needsPartitions);

  it("stops at --timeout, so that the target's crash takes one burst at most", async () => {
    const { move, recover, target, targetReplica } = await startScene('0-99', 1500);
    const run = move(...KEY_BY_KEY, '--timeout', '4s');
    await midMove(target);
    const { heal } = await partition([target], [targetReplica], 'packets');
    const { code, output } = await run.done;
    await target.kill();
    await elected(targetReplica);
    await heal();
    await target.restart();
    expect(await recover(), `keys lost\n${output}`).to.be.within(0, BURST);
    expect(code, output).to.equal(1);
    expect(output).to.include(targetReplica.address);
  });

  it('loses nothing when the target is killed during the pause', async () => {
    const { move, expectWhole, target, targetReplica } = await startScene('0-99', 1200);
    const run = move(...KEY_BY_KEY);
    await midMove(target);
    const { heal } = await partition([target], [targetReplica]);
    await suspects(target, targetReplica);
    await target.kill();
    await elected(targetReplica);
    await heal();
    await target.restart();
    await expectWhole(run);
  });

  it('pauses, and goes on when the replica has caught up', async () => {
    const { move, expectWhole, target, targetReplica } = await startScene('0-99', 1200);
    const run = move(...KEY_BY_KEY);
    await midMove(target);
    const { heal } = await partition([target], [targetReplica]);
    await suspects(target, targetReplica);
    const ahead = (await target.number('DBSIZE')) - (await targetReplica.number('DBSIZE'));
    await heal();
    expect(ahead, 'keys that the replica lacks').to.be.at.most(BURST);
    await expectWhole(run);
  });

  it('goes on without the replica under --allow-unreplicated', async () => {
    const { move, expectWhole, target, targetReplica } = await startScene('0', 600);
    const run = move(...KEY_BY_KEY, '--allow-unreplicated');
    await Promise.race([midMove(target), run.done]);
    const { heal } = await partition([target], [targetReplica]);
    await Promise.race([eventually(async () => (await target.number('DBSIZE')) === 600), run.done]);
    await heal();
    await expectWhole(run);
  });
});
