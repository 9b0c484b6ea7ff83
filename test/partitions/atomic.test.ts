import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { startNode } from '../support/node.js';
import { eventually } from '../support/eventually.js';
import { partition } from '../support/network.js';
import { elected, needsPartitions, startScene } from './scene.js';

/** Returns while the source writes its snapshot, which takes a second or two. */
async function startJob(...flags: string[]) {
  const scene = await startScene('0-99', 1500);
  await scene.source.call('CONFIG', 'SET', 'rdb-key-save-delay', 1000);
  const run = scene.move('--engine', 'atomic', ...flags);
  const { flavor } = await scene.source.info();
  await eventually(async () => (await readJobs(scene.source.connection, flavor))!.length > 0);
  return { ...scene, run };
}

describe('an atomic move on a network that is cut', () => {
  before(needsPartitions);
  before(async function () {
    const node = await startNode();
    if (!(await readJobs(node.connection, (await node.info()).flavor))) this.skip();
  });

  it('begins no job while the target is cut off from its replica', async () => {
    const { move, source, target, targetReplica } = await startScene('0-99', 100);
    await partition([target], [targetReplica]);
    const { code, output } = await move('--engine', 'atomic', '--timeout', '3s').done;
    expect(await source.number('DBSIZE'), output).to.equal(100);
    expect(code, output).to.be.oneOf([1, 3]);
    expect(output).to.include(targetReplica.address);
  });

  it('hands nothing over to a target that is cut off from its replica', async () => {
    const { run, recover, target, targetReplica } = await startJob('--timeout', '4s');
    const { heal } = await partition([target], [targetReplica]);
    const { output } = await run.done;
    await target.kill();
    await elected(targetReplica);
    await heal();
    await target.restart();
    expect(await recover(), `keys lost\n${output}`).to.equal(0);
  });

  it('hands nothing over to a target that the majority is replacing', async () => {
    const { run, expectWhole, allBut, source, target, targetReplica } = await startJob();
    const { heal } = await partition([target], allBut(source, target));
    await elected(targetReplica);
    await heal();
    await expectWhole(run);
  });
});
