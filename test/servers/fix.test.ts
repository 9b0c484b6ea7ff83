import { statSync } from 'node:fs';
import { expect } from 'chai';
import { fix } from '../../src/operations/fix.js';
import type { Plan } from '../../src/planning/plan.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import {
  fixFully,
  halfMove,
  kindsOf,
  migrateSome,
  replay,
  setSlots,
  writeAsking,
} from '../support/damage.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';

describe('fix, on slots and keys, as the documented user', () => {
  let cluster: TestCluster;
  let a: TestNode, b: TestNode, c: TestNode;
  let flags: string[];
  let access: { user: string; password: string };
  const mend = () => fixFully(cluster, {}, { access });

  before(async () => {
    ({ cluster, flags, access } = await startClusterFor('fix', { replicas: 1 }));
    [a, b, c] = cluster.primaries;
  });

  it('finds nothing to do in a healthy cluster', async () => {
    const { stdout } = await rctExits(0, ['fix', a.address, ...flags]);
    expect(stdout).to.include('Nothing to repair').and.include('Healthy');
  });

  it('finds nothing to do while links are dialled again, as they are after a MEET', async () => {
    for (const node of [a, b, c]) {
      for (const { host, port } of cluster.replicas) await node.call('CLUSTER', 'MEET', host, port);
      const plans: Plan[] = [];
      await eventually(async () => {
        const hasMet = (await node.view()).handshakes.length === 0;
        plans.push((await cluster.change(fix(), { dryRun: true })).plan);
        return hasMet;
      });
      expect(plans.flatMap(kindsOf)).to.eql([]);
    }
  });

  it('finishes a move forwards, whichever step it was cut after', async () => {
    const protocol = [
      (slot: number) => setSlots(b, [slot], 'IMPORTING', a.id),
      (slot: number) => setSlots(a, [slot], 'MIGRATING', b.id),
      (slot: number) => migrateSome(a, b, slot, 4),
      (slot: number) => migrateSome(a, b, slot, 100),
      (slot: number) => setSlots(b, [slot], 'NODE', b.id),
    ];
    const slots = [...protocol.keys()];
    const keys = await fill(cluster, 50, { slots });
    for (const slot of slots) for (const step of protocol.slice(0, slot + 1)) await step(slot);

    const refused = await rctExits(3, ['fix', a.address, '--json', ...flags]);
    expect(refused.json.error.code).to.equal('no-consent');
    await rctExits(0, ['fix', a.address, '--dry-run', ...flags]);
    expect((await b.myself()).importing.size).to.equal(4);

    const { json } = await rctExits(0, ['fix', a.address, '--yes', '--json', ...flags]);
    expect(json).to.include({ ok: true, status: 'done' });
    await cluster.expectHealthy();
    expect((await b.myself()).slots.lowest(5).toString()).to.equal('0-4');
    await expectKeys(cluster, keys);
    expect((await mend()).status).to.equal('unchanged');
  });

  it('finishes a move that only its source knows of, or that the source left first', async () => {
    const keys = await fill(cluster, 20, { slots: [10, 11] });
    await halfMove(a, b, 10);
    await setSlots(b, [10], 'STABLE');
    await halfMove(a, b, 11, 100);
    await setSlots(a, [11], 'NODE', b.id);
    await mend();
    expect([await cluster.ownerOf(10), await cluster.ownerOf(11)]).to.deep.equal([b, b]);
    await expectKeys(cluster, keys);
  });

  it('finishes thousands of open slots in one step', async () => {
    const slots = SlotSet.parse('2000-3999');
    const keys = await fill(cluster, 2000, { slots });
    await setSlots(c, slots, 'IMPORTING', a.id);
    expect(kindsOf((await mend()).plan)).to.deep.equal(['move-slots']);
    expect(slots.minus((await c.myself()).slots).size).to.equal(0);
    await expectKeys(cluster, keys);
  });

  it('untangles a slot that two nodes import, with keys on all three', async () => {
    const keys = await fill(cluster, 12, { slots: [20] });
    await halfMove(a, c, 20);
    await halfMove(a, b, 20);
    await mend();
    expect(await cluster.ownerOf(20)).to.equal(b);
    await expectKeys(cluster, keys);
  });

  it('sends stranded keys home, however many a slot has', async () => {
    const keys = await fill(cluster, 700, { slots: [30, 31] });
    for (const slot of [30, 31]) await halfMove(a, c, slot, 250);
    for (const node of [a, c]) await setSlots(node, [30, 31], 'STABLE');
    const { plan, rescueFiles } = await mend();
    expect(plan.notes.join()).to.include('500 keys');
    expect(rescueFiles).to.be.empty;
    await expectKeys(cluster, keys);
  });

  it('takes up its own work after it was killed while sending keys home', async () => {
    const keys = await fill(cluster, 10, { slots: [35] });
    await halfMove(a, c, 35);
    await setSlots(a, [35], 'STABLE');
    const isRedis = (await c.info()).flavor === 'redis';
    if (isRedis) await setSlots(c, [35], 'IMPORTING', c.id);
    await mend();
    expect(await cluster.ownerOf(35)).to.equal(isRedis ? a : c);
    await expectKeys(cluster, keys);
  });

  for (const [slot, state] of [
    [40, 'open'],
    [41, 'closed'],
  ] as const) {
    it(`keeps the served copy of a key in a slot that is ${state}, and saves the other`, async () => {
      const key = Buffer.from(`${tagOf(slot)}\x00\xff\r\n"`, 'latin1');
      await a.call('SET', key, 'served');
      await setSlots(b, [slot], 'IMPORTING', a.id);
      await writeAsking(b, 'SET', key, 'other', 'EX', 5000);
      if (state === 'open') await setSlots(a, [slot], 'MIGRATING', b.id);
      else await setSlots(b, [slot], 'STABLE');

      const { stdout } = await rctExits(0, ['fix', a.address, '-y', ...flags], { cwd: tempDir() });
      const owner = await cluster.ownerOf(slot);
      expect(await owner.text('GET', key)).to.equal('served');
      const [file] = /\S+rct-rescued\S+\.txt/.exec(stdout)!;
      expect(statSync(file).mode & 0o777).to.equal(0o600);
      await replay(c, file);
      expect(await owner.text('GET', key)).to.equal('other');
      expect(await owner.number('TTL', key)).to.be.within(4000, 5000);
    });
  }

  it('makes every view accept an owner with a lower epoch', async () => {
    const slot = 16000;
    // News of a still higher epoch, as after a tie, would make the new owner drop the key by itself.
    await eventually(async () => {
      await c.call('CLUSTER', 'BUMPEPOCH');
      const { configEpoch } = await c.myself();
      const views = await Promise.all(cluster.nodes.map((node) => node.view()));
      const leaders = views.flatMap(({ lines }) =>
        lines.filter((line) => line.role === 'primary' && line.configEpoch >= configEpoch),
      );
      return leaders.length === views.length && leaders.every(({ id }) => id === c.id);
    });
    await setSlots(c, [slot], 'NODE', a.id);
    // So would a claim that was still on its way, which these round trips flush out.
    for (const node of [c, c, a]) await node.call('PING');
    await setSlots(a, [slot], 'NODE', a.id);
    const key = `${tagOf(slot)}written`;
    await a.call('SET', key, 'since');
    await mend();
    await cluster.expectHealthy();
    expect(await a.text('GET', key)).to.equal('since');
  });

  it('covers slots with the primary that has their keys, and spreads the rest', async () => {
    const slots = SlotSet.parse('6000-6099');
    const keys = await fill(cluster, 50, { slots: slots.lowest(10) });
    await eventually(async () => {
      for (const node of cluster.nodes) {
        await node.connection.pipeline([...slots].map((slot) => ['CLUSTER', 'DELSLOTS', slot]));
      }
      const views = await Promise.all(cluster.nodes.map((node) => node.view()));
      return views.every(({ lines }) => lines.every((line) => line.slots.intersect(slots).isEmpty));
    });
    await mend();
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  });

  it('calls off a move whose target has no room', async () => {
    const keys = await fill(cluster, 40, { slots: [50], valueBytes: 100_000 });
    await halfMove(a, b, 50, 2);
    await b.call('CONFIG', 'SET', 'maxmemory', (await b.info()).usedMemory + 1_000_000);
    try {
      const { plan } = await mend();
      expect(plan.warnings.join()).to.include('cannot be finished');
    } finally {
      await b.call('CONFIG', 'SET', 'maxmemory', 0);
    }
    expect(await cluster.ownerOf(50)).to.equal(a);
    await expectKeys(cluster, keys);
  });

  it('refuses, with nothing changed, a user who may not move keys', async () => {
    const keys = await fill(cluster, 10, { slots: [60] });
    await halfMove(a, b, 60);
    await a.call('ACL', 'SETUSER', access.user, '-migrate');
    await expectError('permission-denied', cluster.change(fix(), { access }));
    await a.call('ACL', 'SETUSER', access.user, '+migrate');
    expect((await a.myself()).migrating.size).to.equal(1);
    await mend();
    await expectKeys(cluster, keys);
  });
});

describe('fix, on a primary that has only just found its peers again', () => {
  it('waits until it serves', async () => {
    const cluster = await startCluster({ config: { 'cluster-node-timeout': 5000 } });
    const [a, ...others] = cluster.primaries;
    for (const node of others) node.freeze();
    await eventually(async () => (await a.text('CLUSTER', 'INFO')).includes('state:fail'));
    for (const node of others) node.thaw();
    await eventually(async () => !(await a.text('CLUSTER', 'NODES')).includes('fail'));
    await rctExits(0, ['fix', others[0].address, '--yes']);
    expect(await a.text('CLUSTER', 'INFO')).to.include('state:ok');
  });
});

describe('fix, on nodes that have moved', () => {
  const config = { appendonly: 'yes', appendfsync: 'always' };

  it('meets them again, forgets nobody, and lets no rival delete its keys', async () => {
    const cluster = await startCluster({ replicas: 1, config });
    const [a, b] = cluster.primaries;
    const keys = await fill(cluster, 300);
    const twin = `${tagOf(7)}twin`;
    await a.call('SET', twin, 'of a');
    for (const [key, value] of await fill(cluster, 10, { slots: [7], prefix: 'few' })) {
      keys.set(key, value);
    }
    await setSlots(b, [7], 'IMPORTING', a.id);
    await writeAsking(b, 'SET', twin, 'of b');

    await Promise.all(cluster.nodes.map((node) => node.kill()));
    await Promise.all(cluster.nodes.map((node, i) => node.restart({ host: `127.0.1.${i + 1}` })));
    await eventually(() => b.call('CLUSTER', 'DELSLOTS', 7));
    await b.call('CLUSTER', 'ADDSLOTS', 7);
    await b.call('CLUSTER', 'BUMPEPOCH');

    const addresses = cluster.nodes.map(({ address }) => address).join();
    const { json } = await rctExits(0, ['fix', addresses, '--yes', '--json']);
    expect(kindsOf(json.plan)).to.include.members(['release-slots', 'meet']);
    const { nodes } = await cluster.expectHealthy();
    expect(nodes.map(({ id }) => id)).to.have.members(cluster.nodes.map(({ id }) => id));
    await expectKeys(cluster, keys.set(twin, 'of b'));
    await replay(a, json.rescueFiles[0]);
    expect(await b.text('GET', twin)).to.equal('of a');
  });
});
