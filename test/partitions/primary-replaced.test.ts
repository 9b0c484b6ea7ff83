import { expect } from 'chai';
import { eventually } from '../support/eventually.js';
import { partition } from '../support/network.js';
import type { TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { elected, KEY_BY_KEY, midMove, needsPartitions, startScene } from './scene.js';

// Preflight tries the same command, before any key has moved.
const isClaim = async (chunk: Buffer, target: TestNode) =>
  /SETSLOT\r\n[^]*\r\nNODE\r\n/.test(`${chunk}`) && (await target.number('DBSIZE')) > 0;

describe('a move whose end the majority replaces', () => {
  before(needsPartitions);

  for (const [range, hearsSource] of [
    ['0', true],
    ['0-2999', true],
    ['0-99', false],
  ] as const) {
    const others = hearsSource ? 'all but the source' : 'all';
    it(`goes on with the heir of a target cut off from ${others} (slots ${range})`, async () => {
      const { move, expectWhole, allBut, source, target, targetReplica } = await startScene(
        range,
        1500,
      );
      const run = move(...KEY_BY_KEY);
      await midMove(target);
      const { heal } = await partition(
        [target],
        hearsSource ? allBut(source, target) : allBut(target),
      );
      await elected(targetReplica);
      await heal();
      await expectWhole(run);
    });
  }

  it('reunites the shard of a target that is cut off just as it claims slots', async () => {
    const { move, expectWhole, allBut, source, target, targetReplica } = await startScene(
      '0-999',
      600,
    );
    const relay = await startRelay(target.server.address);
    let cut: ReturnType<typeof partition> | undefined;
    relay.onRequest = async (chunk) => {
      if (await isClaim(chunk, target)) await (cut ??= partition([target], allBut(source, target)));
    };
    const run = move(...KEY_BY_KEY, '--map', relay.flag);
    const { heal } = await eventually(() => cut);
    await elected(targetReplica);
    await heal();
    await expectWhole(run);
  });

  it('lets the election outrank a claim that no other node has heard of', async () => {
    const { cluster, move, expectWhole, allBut, target, targetReplica } = await startScene(
      '0-99',
      100,
    );
    const { nodes } = await cluster.observe();
    const claimedEpoch = Math.max(...nodes.map(({ report }) => report!.currentEpoch)) + 1;
    const relay = await startRelay(target.server.address);
    let cut: ReturnType<typeof partition> | undefined;
    relay.onRequest = async (chunk) => {
      if (await isClaim(chunk, target)) await (cut ??= partition([target], allBut(target)));
    };
    const run = move(...KEY_BY_KEY, '--map', relay.flag);
    const { heal } = await eventually(() => cut);
    await elected(targetReplica);
    const { configEpoch } = await targetReplica.myself();
    await heal();
    await expectWhole(run);
    expect(configEpoch).to.be.above(claimedEpoch);
    expect((await targetReplica.myself()).role).to.equal('primary');
  });

  it('goes on with the heir of a source that is cut off from the majority', async () => {
    const { move, expectWhole, allBut, source, target, sourceReplica } = await startScene(
      '0-999',
      1500,
    );
    const run = move(...KEY_BY_KEY);
    await midMove(target);
    const { heal } = await partition([source], allBut(source, target));
    await elected(sourceReplica);
    await heal();
    await expectWhole(run);
  });

  describe('when the last slots of a replaced source go to the target', () => {
    async function leadSourceAstray(scene: Awaited<ReturnType<typeof startScene>>) {
      const { move, allBut, source, target, sourceReplica } = scene;
      const relay = await startRelay(target.server.address);
      let cut: ReturnType<typeof partition> | undefined;
      relay.onRequest = async (chunk) => {
        if (cut || !(await isClaim(chunk, target))) return;
        await (cut = partition([source], allBut(source, target)));
        await elected(sourceReplica);
        // The target tells the source of its heir, but not for the slots that it imports.
        await eventually(async () => (await source.myself()).slots.size <= 256);
      };
      const run = move(...KEY_BY_KEY, '--map', relay.flag);
      const { heal } = await eventually(() => cut);
      await eventually(async () => (await source.myself()).role === 'replica');
      await heal();
      return run;
    }

    it('gives that node back to its shard', async () => {
      const scene = await startScene('0-999', 600);
      await scene.expectWhole(await leadSourceAstray(scene));
    });

    it('warns if it may not do that', async () => {
      const scene = await startScene('0-999', 600);
      const { cluster, source, sourceReplica } = scene;
      await source.call('ACL', 'SETUSER', 'default', '-cluster|replicate');
      for (const node of cluster.nodes)
        await node.call('CONFIG', 'SET', 'cluster-migration-barrier', 9);
      const { code, output } = await (await leadSourceAstray(scene)).done;
      expect(code, output).to.equal(0);
      expect(output).to.include(`${source.address} replicates ${sourceReplica.address}`);
      expect(output).to.include('may not run CLUSTER REPLICATE');
    });
  });
});
