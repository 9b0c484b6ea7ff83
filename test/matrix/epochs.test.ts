import { expect } from 'chai';
import { planOf } from '../../src/planning/plan.js';
import { readClusterInfo } from '../../src/cluster/reads.js';
import type { OperationEvent } from '../../src/cluster/session.js';
import { disagreements } from '../../src/topology/agreement.js';
import { keyInSlots } from '../../src/topology/key-in-slot.js';
import type { Topology } from '../../src/topology/topology.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { halfMove } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { intercept, moveRange, REAL_MIGRATE, recordWarnings, slots } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

const CLAIM = /SETSLOT\r\n\$\d+\r\n\d+\r\n\$4\r\nNODE\r\n/;

describe('the epoch of a source, at the handover', () => {
  let cluster: TestCluster;
  let source: TestNode, target: TestNode, third: TestNode;

  beforeEach(async () => {
    cluster = await startCluster({ shards: 6 });
    // The node with the highest epoch cannot be made to raise it.
    const byEpoch = [...(await cluster.observe()).nodes].sort(
      (a, b) => a.configEpoch - b.configEpoch,
    );
    [source, target, third] = byEpoch.map(({ id }) => cluster.node(id));
  });

  /** This stands for the claim of another move. Most servers tell no one of it at once. */
  async function raiseEpoch(node: TestNode) {
    expect(await node.text('CLUSTER', 'BUMPEPOCH')).to.include('BUMPED');
  }

  async function expectSettled(moments: { before?: () => unknown; during?: () => unknown }) {
    const moving = (await source.myself()).slots.lowest(100);
    const keys = await fill(cluster, 100, { slots: moving });
    let atClaim: Topology | undefined;
    const traps = [
      await intercept(target, CLAIM, async () => (atClaim = await cluster.observe())),
      await intercept(source, REAL_MIGRATE, () => moments.during?.()),
    ];
    const map = traps.flatMap(({ access }) => access.map);
    await moments.before?.();
    await moveRange(cluster, `${moving}`, target, { access: { map } });

    const { configEpoch } = atClaim!.byId.get(source.id)!;
    for (const node of atClaim!.nodes.filter(({ id }) => id !== source.id)) {
      expect(node.report!.currentEpoch, 'heard of').to.be.at.least(configEpoch);
      expect(node.configEpoch, 'shared').not.to.equal(configEpoch);
    }
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  }

  it('is one that every node has heard of, so that none can take it too', () =>
    expectSettled({ before: () => raiseEpoch(source) }));

  it('is not shared with a node that neither end has heard from', () =>
    expectSettled({ before: () => Promise.all([source, third].map(raiseEpoch)) }));

  it('is settled again if it rose while keys moved', () =>
    expectSettled({ during: () => raiseEpoch(source) }));
});

describe('a move beside a node with an old view', () => {
  it('does not raise the epoch of a target that is credited with a slot it has handed on', async () => {
    const cluster = await startCluster({ shards: 4 });
    const byEpoch = [...(await cluster.observe()).nodes].sort(
      (a, b) => a.configEpoch - b.configEpoch,
    );
    const [owner, target, giver, viewer] = byEpoch.map(({ id }) => cluster.node(id));
    const [slot] = byEpoch[0].slots;
    const given = byEpoch[2].slots.lowest(2);
    // On Redis 6.0, gossip never corrects this, as the owner has the lower epoch.
    await viewer.call('CLUSTER', 'SETSLOT', slot, 'NODE', target.id);
    const onEvent = (event: OperationEvent) => {
      if (event.type !== 'waiting' || !event.reason.endsWith(`who owns ${slot}`)) return;
      void viewer.call('CLUSTER', 'SETSLOT', slot, 'NODE', owner.id);
    };
    let atClaim: Topology | undefined;
    const { access } = await intercept(
      target,
      CLAIM,
      async () => (atClaim = await cluster.observe()),
    );
    // Preflight would refuse it as a first step.
    const steps = [
      { from: giver.id, to: viewer.id, slots: given.lowest(1) },
      { from: giver.id, to: target.id, slots: given.minus(given.lowest(1)) },
    ].map((move) => ({ kind: 'move-slots' as const, moves: [move] }));
    await cluster.change(
      { operation: 'apply', plan: (topology) => planOf('apply', topology, { steps }) },
      { access, onEvent, moving: { engine: 'migrate' } },
    );
    expect(disagreements(atClaim!).filter((found) => found.slots.has(slot))).to.be.empty;
    await cluster.expectHealthy();
  });

  it('does not wait for a replica that was reset and is still listed at its epoch', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [replica]] = [cluster.primaries, cluster.replicas];
    // The source gets the highest epoch, and its peers record that for its replica too.
    await moveRange(cluster, '16383', source);
    for (const { host, port } of cluster.primaries)
      await replica.call('CLUSTER', 'MEET', host, port);
    await eventually(async () => (await replica.view()).handshakes.length === 0);
    await replica.call('CLUSTER', 'RESET', 'SOFT');
    await eventually(async () =>
      (await source.view()).lines.every(({ primaryId }) => primaryId !== source.id),
    );
    expect((await moveRange(cluster, '0-9', target)).movedSlots).to.equal(10);
  });

  it('finishes a claim that reached the replica of the target alone', async function () {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [, replica]] = [cluster.primaries, cluster.replicas];
    if ((await target.info()).flavor !== 'valkey') this.skip();
    const keys = await fill(cluster, 10, { slots: slots('1') });
    // A first claim gives the target the higher epoch, so that gossip does not correct its replica.
    await moveRange(cluster, '0', target);
    await halfMove(source, target, 1, keys.size);
    replica.freeze();
    const [reply] = await target.connection.pipeline([
      ['CLUSTER', 'SETSLOT', 1, 'NODE', target.id, 'TIMEOUT', 1],
    ]);
    replica.thaw();
    expect(reply).to.be.an('error');
    await eventually(async () => disagreements(await cluster.observe()).length > 0);
    await moveRange(cluster, '0-9', target);
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  });
});

describe('a claim on a server that does not broadcast it', () => {
  it('is on its way to every node before rct sends anything else', async function () {
    const cluster = await startCluster({ replicas: 1 });
    const [source, target] = cluster.primaries;
    if (parseInt((await target.info()).version) >= 7) this.skip();
    const untold: string[] = [];
    const trap = await intercept(source, CLAIM, async () => {
      const { handshakes } = await target.view();
      for (const node of cluster.nodes) {
        const owner = (await node.view()).lines.find((line) => line.slots.has(0));
        const isBeingMet = handshakes.some(({ address }) => address.port === node.port);
        if (owner?.id !== target.id && !isBeingMet) untold.push(node.address);
      }
    });
    await moveRange(cluster, '0-9', target, trap);
    expect(trap.fired).to.equal(true);
    expect(untold).to.eql([]);
  });
});

describe('a target that freezes just as it claims slots', () => {
  const elected = (node: TestNode) =>
    eventually(async () => (await node.myself()).role === 'primary');
  const highestEpochAt = async (node: TestNode) =>
    Number((await readClusterInfo(node.connection)).get('cluster_current_epoch'));

  async function freezeAtClaim(prepare?: (heir: TestNode) => Promise<unknown>) {
    const cluster = await startCluster({ replicas: 1, config: { 'cluster-node-timeout': 2000 } });
    const { shards, nodes } = await cluster.observe();
    const [low, high] = shards.toSorted((a, b) => a.primary.configEpoch - b.primary.configEpoch);
    const [target, heir, source] = [low.primary, low.replicas[0], high.primary].map(({ id }) =>
      cluster.node(id),
    );
    const claimedEpoch = Math.max(...nodes.map(({ report }) => report!.currentEpoch)) + 1;
    const moving = high.primary.slots.lowest(10);
    const keys = await fill(cluster, 100, { slots: moving });
    await prepare?.(heir);
    const relay = await startRelay(target.server.address);
    relay.onRequest = async (chunk) => {
      // Preflight tries the same command, before any key has moved.
      const isClaim = CLAIM.test(chunk.toString('latin1')) && (await source.number('DBSIZE')) === 0;
      if (!isClaim || !relay.onRequest) return;
      relay.onRequest = undefined;
      target.freeze();
    };
    const { warnings, onEvent } = recordWarnings();
    const run = moveRange(cluster, `${moving}`, target, { access: { map: [relay.rule] }, onEvent });
    return { cluster, target, heir, claimedEpoch, keys, run, warnings };
  }

  it('does not take its shard back from the replica that was elected meanwhile', async () => {
    const { cluster, target, heir, claimedEpoch, keys, run } = await freezeAtClaim();
    await elected(heir);
    const { configEpoch, slots } = await heir.myself();
    const key = keyInSlots('late:', [...slots.lowest(1)]);
    await eventually(() => heir.call('SET', key, 'acknowledged'));
    target.thaw();
    await run;

    // At equal epochs, the node IDs would decide.
    expect(configEpoch).to.be.above(claimedEpoch);
    await cluster.becomesHealthy();
    expect(await heir.text('GET', key)).to.equal('acknowledged');
    await expectKeys(cluster, keys);
  });

  it('can be replaced by a takeover later, if it woke before any election', async () => {
    const { cluster, target, heir, claimedEpoch, keys, run } = await freezeAtClaim();
    await eventually(async () => (await highestEpochAt(heir)) >= claimedEpoch);
    target.thaw();
    await run;
    const { configEpoch } = await target.myself();
    await eventually(async () => (await highestEpochAt(heir)) > claimedEpoch, 20_000);
    if ((await heir.myself()).role === 'replica') {
      await heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
      expect((await heir.myself()).configEpoch).to.be.above(configEpoch);
    }
    await cluster.becomesHealthy();
    await expectKeys(cluster, keys);
  });

  it("is warned of if the user may not raise the replica's epoch", async () => {
    const rules = ['nodes', 'info', 'myid', 'meet', 'setslot', 'countkeysinslot', 'getkeysinslot'];
    const { cluster, target, heir, keys, run, warnings } = await freezeAtClaim((heir) =>
      heir.call(
        'ACL',
        'SETUSER',
        'default',
        '-cluster',
        ...rules.map((name) => `+cluster|${name}`),
      ),
    );
    await elected(heir);
    target.thaw();
    await run;
    expect(warnings.join()).to.include('refused CLUSTER BUMPEPOCH');
    await cluster.becomesHealthy();
    await expectKeys(cluster, keys);
  });
});
