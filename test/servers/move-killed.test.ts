import { expect } from 'chai';
import { rebalance } from '../../src/operations/rebalance.js';
import { sessionOf } from '../../src/cluster/session.js';
import { settle } from '../../src/operations/settle.js';
import { expectError } from '../support/errors.js';
import { startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { intercept, moveRange, REAL_MIGRATE, slots } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';

const RANGE = '0-299';
const HANDOVER = /SETSLOT[^]*\r\nNODE\r\n/;

/** Each is the request that never arrives. */
const STEPS: [name: string, end: 'source' | 'target', request: RegExp, nth?: number][] = [
  ['before MIGRATING', 'source', /MIGRATING/],
  ['before the first keys', 'source', REAL_MIGRATE],
  ['among the keys', 'source', REAL_MIGRATE, 3],
  ['before the target claims', 'target', HANDOVER],
  ['before the source gives up', 'source', HANDOVER],
];

describe('a move that is killed', () => {
  let cluster: TestCluster;
  let keys: Entries;

  before(async () => {
    cluster = await startCluster({ shards: 2, replicas: 1 });
    keys = await fill(cluster, 3000, { slots: slots(RANGE) });
  });

  async function killAt(node: TestNode, request: RegExp, nth: number, args: string[]) {
    const trap = await intercept(
      node,
      request,
      () => (run.kill('SIGKILL'), run.done.then(() => false)),
      nth,
    );
    const flags = ['--engine', 'migrate', '--yes', '--map', trap.relay.flag];
    const run = startRct([args[0], cluster.address, ...args.slice(1), ...flags]);
    const { code, output } = await run.done;
    expect(code, output).to.equal(undefined);
    const { nodes } = await cluster.observe();
    expect(
      nodes.some((each) => each.migrating.size + each.importing.size > 0) || request === HANDOVER,
    ).to.equal(true);
  }

  for (const [name, end, request, nth = 1] of STEPS) {
    it(`${name} is finished by the same --range command`, async () => {
      const source = await cluster.ownerOf(0);
      const target = cluster.primaries.find((node) => node !== source)!;
      await killAt({ source, target }[end], request, nth, [
        'reshard',
        '--to',
        target.id,
        '--range',
        RANGE,
      ]);
      await moveRange(cluster, RANGE, target);
      await cluster.expectHealthy();
      expect(slots(RANGE).minus((await target.myself()).slots).size).to.equal(0);
      await expectKeys(cluster, keys);
    });
  }

  for (const [index, [name, end, request, nth = 1]] of STEPS.entries()) {
    it(`${name} is finished by the same rebalance`, async () => {
      const [a, b] = cluster.primaries;
      await moveRange(cluster, '0-8191', a);
      await moveRange(cluster, '8192-16383', b);
      const more = await fill(cluster, 2000, { slots: slots('7800-8191'), prefix: `key:${index}` });
      await killAt({ source: a, target: b }[end], request, nth, [
        'rebalance',
        '--weight',
        `${b.id}=1.1`,
      ]);
      // Valkey clears the source's last marks itself, and what is left is then within the threshold.
      const exactly = end === 'source' && request === HANDOVER && { thresholdPercent: 0 };
      await cluster.change(rebalance({ weights: [{ node: b.id, weight: 1.1 }], ...exactly }));
      await cluster.expectHealthy();
      expect((await a.myself()).slots.size).to.be.within(7801, 7802);
      await expectKeys(cluster, new Map([...keys, ...more]));
    });
  }
});

describe('a move whose primary is lost', () => {
  for (const [end, fate] of [
    ['source', 'freeze'],
    ['target', 'kill'],
  ] as const) {
    it(`goes on with the promoted replica after a ${fate} of its ${end}`, async () => {
      const cluster = await startCluster({ replicas: 1, config: { 'cluster-node-timeout': 2000 } });
      const index = end === 'source' ? 0 : 1;
      const [victim, heir] = [cluster.primaries[index], cluster.replicas[index]];
      const keys = await fill(cluster, 3000, { slots: slots(RANGE) });
      const trap = await intercept(
        cluster.primaries[0],
        REAL_MIGRATE,
        async () => {
          // What a replica has not yet copied is the one loss that no tool can prevent.
          await eventually(
            async () => (await heir.number('DBSIZE')) === (await victim.number('DBSIZE')),
          );
          await victim[fate]();
        },
        3,
      );
      const access = { ...trap.access, connectTimeoutMs: 1500 };
      await moveRange(cluster, RANGE, cluster.primaries[1], { access });
      const owner = await cluster.ownerOf(299);
      expect(owner.id).to.equal((end === 'target' ? heir : cluster.primaries[1]).id);
      await expectKeys(cluster, keys);
    });
  }
});

describe('a move that is killed, and whose source then fails over', () => {
  it('is finished by the same --range command', async () => {
    const cluster = await startCluster({ replicas: 1 });
    const [[source, target], [heir]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 100, { slots: [0] });
    const [first] = keys.keys();
    await target.call('CLUSTER', 'SETSLOT', 0, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', 0, 'MIGRATING', target.id);
    await source.call('MIGRATE', target.host, target.port, first, 0, 30_000);
    await promote(heir);
    await eventually(async () => (await source.myself()).role === 'replica');
    await moveRange(cluster, '0', target);
    await cluster.becomesHealthy();
    await expectKeys(cluster, keys);
  });
});

describe('an operation whose node dies under it', () => {
  it('says so when a target has restarted without its keys', async () => {
    const cluster = await startCluster({ shards: 2 });
    const [source, target] = cluster.primaries;
    await fill(cluster, 3000, { slots: slots(RANGE) });
    const trap = await intercept(source, REAL_MIGRATE, () => target.restart(), 20);
    await expectError('target-restarted', moveRange(cluster, RANGE, target, trap));
    await cluster.expectHealthy();
  });

  it('does not take a dead node for a settled one', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const handle = cluster.open({ timeoutMs: 300 });
    const [before, [replica]] = [await handle.observe(), cluster.replicas];
    await replica.kill();
    await settle(sessionOf(handle), { before, concerns: [] });
    const error = await expectError(
      'timeout',
      settle(sessionOf(handle), { before, concerns: [replica.id] }),
    );
    expect(error.message).to.include(replica.address);
  });
});
