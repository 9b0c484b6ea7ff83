import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { worded } from '../../src/cli/spelling.js';
import type { OperationEvent } from '../../src/cluster/session.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { intercept, moveRange, REAL_MIGRATE, recordWarnings, slots } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';

const RANGE = '0-599';

describe('a move in trouble', () => {
  let cluster: TestCluster;
  let keys: Entries;

  before(async () => {
    cluster = await startCluster({ shards: 4, replicas: 1 });
    keys = await fill(cluster, 3000, { slots: slots(RANGE) });
  });

  /**
   * The range goes round the shards, whoever leads them by now. No shard fails over three times,
   * because a replica that has just won an election cannot win another.
   */
  async function currentEnds() {
    const { shards } = await cluster.becomesHealthy();
    const members = (slot: number) => {
      const { primary, replicas } = shards.find((shard) => shard.primary.slots.has(slot))!;
      return [primary, replicas[0]].map(({ id }) => cluster.node(id));
    };
    const [source, sourceReplica] = members(0);
    const ring = [4000, 8000, 12_000, 16_000].map(members);
    const at = ring.findIndex(([primary]) => primary === source);
    const [target, targetReplica] = ring[(at + 1) % ring.length];
    return { source, sourceReplica, target, targetReplica };
  }

  async function expectArrived(at: TestNode) {
    const topology = await cluster.expectHealthy();
    expect(slots(RANGE).minus(topology.byId.get(at.id)!.slots).size).to.equal(0);
    await expectKeys(cluster, keys);
  }

  const moments = { 'while keys move': REAL_MIGRATE, 'just before a handover': /rct:none/ };
  for (const [moment, pattern] of Object.entries(moments)) {
    it(`follows a failover of its source ${moment}`, async () => {
      const { source, sourceReplica, target } = await currentEnds();
      const trap = await intercept(source, pattern, () => promote(sourceReplica), 2);
      await moveRange(cluster, RANGE, target, trap);
      expect(trap.fired).to.equal(true);
      await expectArrived(target);
    });

    it(`follows a failover of its target ${moment}`, async () => {
      const { source, target, targetReplica } = await currentEnds();
      const trap = await intercept(source, pattern, () => promote(targetReplica), 2);
      await moveRange(cluster, RANGE, target, trap);
      expect(trap.fired).to.equal(true);
      await expectArrived(targetReplica);
    });
  }

  it('does not let a target that has just been failed over claim the slots', async () => {
    const { target, targetReplica } = await currentEnds();
    const trap = await intercept(target, /SETSLOT[^]*\r\nNODE\r\n/, () => promote(targetReplica));
    await moveRange(cluster, RANGE, target, trap);
    await expectArrived(targetReplica);
  });

  it('goes on when the target was frozen past the MIGRATE timeout', async () => {
    const { source, target } = await currentEnds();
    const trap = await intercept(source, REAL_MIGRATE, () => target.freeze());
    let timedOut = false;
    trap.relay.onReply = (chunk) => {
      if (!chunk.includes('-IOERR') || timedOut) return;
      timedOut = true;
      target.thaw();
    };
    const moving = { migrateTimeoutMs: 200 };
    const { warnings, onEvent } = recordWarnings();
    const { rescueFiles } = await moveRange(cluster, RANGE, target, { ...trap, moving, onEvent });
    expect(warnings.join()).to.include('can come back');
    expect(timedOut).to.equal(true);
    expect(rescueFiles).to.be.empty;
    await expectArrived(target);
  });

  it('makes a source sit out no more than two timeouts of a frozen target', async () => {
    const { source, target } = await currentEnds();
    const trap = await intercept(source, REAL_MIGRATE, () => target.freeze());
    let timeouts = 0;
    trap.relay.onReply = (chunk) => {
      if (target.frozen) timeouts += `${chunk}`.split('-IOERR').length - 1;
    };
    const onEvent = (event: OperationEvent) => {
      if (event.type === 'warning' && worded(event.message).remedy.includes('MIGRATE'))
        target.thaw();
    };
    await moveRange(cluster, RANGE, target, {
      ...trap,
      moving: { migrateTimeoutMs: 200 },
      onEvent,
    });
    expect(timeouts).to.be.within(1, 2);
    await expectArrived(target);
  });

  it('goes on when its connections are cut again and again', async () => {
    const { source, target } = await currentEnds();
    const { relay, access } = await intercept(source, /never/, () => undefined);
    let [requests, cuts] = [0, 0];
    relay.onRequest = (chunk) => {
      if (!/SETSLOT|MIGRATE\r\n/.test(`${chunk}`) || /COPY|probe/.test(`${chunk}`)) return;
      if (++requests % 7 === 0 && ++cuts < 6) setImmediate(relay.cutAll);
    };
    await moveRange(cluster, RANGE, target, { access });
    expect(cuts).to.be.above(1);
    await expectArrived(target);
  });

  it("waits while the target's replica is behind", async () => {
    const { source, target, targetReplica } = await currentEnds();
    // It goes on answering, but applies nothing.
    const trap = await intercept(
      source,
      REAL_MIGRATE,
      async () => void (await targetReplica.call('CLIENT', 'PAUSE', 60_000, 'WRITE')),
    );
    const moving = moveRange(cluster, RANGE, target, { ...trap, moving: { rate: 3000 } });
    // Nothing more arrives for half a second, though most keys are still to come.
    let [last, since] = [-1, 0];
    await eventually(async () => {
      const now = await target.number('DBSIZE');
      if (now !== last || !trap.fired) [last, since] = [now, performance.now()];
      return performance.now() - since > 500;
    });
    await targetReplica.call('CLIENT', 'UNPAUSE');
    // One burst, which under a rate is at most a tenth of a second's worth.
    expect(last).to.be.at.most(300);
    await moving;
    await expectArrived(target);
  });

  it('keeps the copy that clients see when a key is on both sides, and saves the other', async () => {
    const { source, target } = await currentEnds();
    const [key] = keys.keys();
    await target.connection.batch([
      ['CLUSTER', 'SETSLOT', 0, 'IMPORTING', source.id],
      ['ASKING'],
      ['SET', key, 'the-hidden-copy'],
    ]);
    const { rescueFiles } = await moveRange(cluster, RANGE, target);

    expect(readFileSync(rescueFiles[0], 'utf8')).to.include(key).and.include('the-hidden-copy');
    await expectArrived(target);
  });
});
