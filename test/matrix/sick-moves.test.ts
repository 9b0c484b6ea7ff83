import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { fix } from '../../src/operations/fix.js';
import { openSlotsIn } from '../../src/topology/ownership.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf, type Entries } from '../support/keys.js';
import { withBoxModule } from '../support/module.js';
import { handMadeMoves, intercept, moveRange, REAL_MIGRATE, slots } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { breakSaving, demandReplicas, exhaustMemory, reconfigure } from '../support/sickness.js';

const RANGE = '0-299';
const ENGINES = ['migrate', 'auto'] as const;
const SICKNESSES = {
  'min-replicas-to-write': demandReplicas,
  'stop-writes-on-bgsave-error': breakSaving,
  maxmemory: exhaustMemory,
};

describe('a move between sick nodes', () => {
  let cluster: TestCluster;
  let keys: Entries;
  let [source, target]: TestNode[] = [];

  before(async () => {
    cluster = await startCluster({ shards: 2 });
    keys = await fill(cluster, 1500, { slots: slots(RANGE) });
  });

  beforeEach(findEnds);

  async function findEnds() {
    source = await cluster.ownerOf(0);
    target = cluster.primaries.find((node) => node !== source)!;
  }

  async function expectAllAt(owner: TestNode) {
    const { byId } = await cluster.expectHealthy();
    expect(slots(RANGE).minus(byId.get(owner.id)!.slots).size).to.equal(0);
    await expectKeys(cluster, keys);
  }

  for (const [setting, sicken] of Object.entries(SICKNESSES)) {
    it(`is refused by every engine if the target refuses writes (${setting})`, async () => {
      onCleanup(await sicken(target));
      for (const engine of ENGINES) {
        const code = setting === 'maxmemory' ? 'no-room' : 'writes-refused';
        const error = await expectError(
          code,
          moveRange(cluster, RANGE, target, { moving: { engine } }),
        );
        expect(error.kind).to.equal('refused');
        expect(error.message).to.include(target.address).and.include(setting);
      }
      await expectAllAt(source);
    });

    for (const engine of ENGINES) {
      it(`drains a source that refuses writes, and leaves it so (${setting}, ${engine})`, async () => {
        onCleanup(await sicken(source));
        const before = await source.call('CONFIG', 'GET', setting);
        const { movedKeys } = await moveRange(cluster, RANGE, target, { moving: { engine } });
        expect(movedKeys).to.equal(keys.size);
        expect(await source.call('CONFIG', 'GET', setting)).to.eql(before);
        await expectAllAt(target);
      });
    }

    it(`stops if the target turns sick, and plain fix calls it off (${setting})`, async () => {
      const trap = await intercept(
        source,
        REAL_MIGRATE,
        async () => onCleanup(await sicken(target)),
        5,
      );
      const access = { ...trap.access, timeoutMs: 6000 };
      const error = await moveRange(cluster, RANGE, target, { access }).catch((e) => e);
      expect(error.kind, error.message).to.equal('failed');
      expect(JSON.stringify(error.remedies)).to.include(setting).and.include('--call-off');
      expect(openSlotsIn(await cluster.observe()).size).to.be.above(0);
      expect(await target.number('DBSIZE')).to.be.above(0);

      const { plan } = await cluster.change(fix());
      expect(plan.warnings.join()).to.include('so rct undoes it').and.include(setting);
      await expectAllAt(source);
    });
  }

  it('is undone by fix --call-off, though it could be finished', async () => {
    const [key] = keys.keys();
    await target.call('CLUSTER', 'SETSLOT', 0, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', 0, 'MIGRATING', target.id);
    await source.call('MIGRATE', target.host, target.port, key, 0, 5000);
    await rctExits(0, ['fix', cluster.address, '--call-off', '--yes']);
    await expectAllAt(source);
    expect(
      (await rctExits(0, ['fix', cluster.address, '--call-off', '--json'])).json.status,
    ).to.equal('unchanged');
  });

  it('keeps a value of the lifted setting that someone sets during the move', async () => {
    onCleanup(await demandReplicas(source, 9));
    const change = async () =>
      void (await source.call('CONFIG', 'SET', 'min-replicas-to-write', 7));
    await moveRange(cluster, RANGE, target, await intercept(source, REAL_MIGRATE, change, 3));
    expect(`${await source.call('CONFIG', 'GET', 'min-replicas-to-write')}`).to.match(/,7$/);
    await expectAllAt(target);
  });

  it('keeps the other slots open, and their keys in sight, while it calls one off', async () => {
    const moved = [...keys.keys()].slice(0, 3);
    for (const [slot, key] of moved.entries()) {
      await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
      await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
      await source.call('MIGRATE', target.host, target.port, key, 0, 5000);
    }
    let seen: unknown[] = [];
    const look = async () => {
      const replies = await source.connection.pipeline(moved.map((key) => ['EXISTS', key]));
      seen = replies.map((reply: any) => reply.prefix ?? reply);
    };
    const { access } = await intercept(target, REAL_MIGRATE, look, 2);
    await cluster.change(fix({ callOff: true }), { access });
    expect(seen).to.eql([1, 0, 'ASK']);
    await expectAllAt(source);
  });

  it('takes no late redirected write at the target while it calls a move off', async () => {
    const many = await fill(cluster, 150, { slots: [0], prefix: 'key:late' });
    await target.call('CLUSTER', 'SETSLOT', 0, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', 0, 'MIGRATING', target.id);
    await source.call('MIGRATE', target.host, target.port, '', 0, 5000, 'KEYS', ...many.keys());
    let written = '';
    // A client that was sent to the target before the slot closed, for a key that is back by now.
    const followRedirects = async () => {
      const names = [...many.keys()];
      const atHome = await source.connection.batch(names.map((key) => ['EXISTS', key]));
      written = names[atHome.indexOf(1)];
      const write = ['SET', written, 'newer'] as const;
      const [, reply] = await target.connection.pipeline([['ASKING'], write]);
      if (reply instanceof Error) await source.call(...write);
    };
    const { access } = await intercept(target, REAL_MIGRATE, followRedirects, 2);
    const { rescueFiles } = await cluster.change(fix({ callOff: true }), { access });
    const value = await source.text('GET', written);
    await source.call('DEL', ...many.keys());
    expect([value, rescueFiles]).to.eql(['newer', []]);
    await expectAllAt(source);
  });

  it('sets a lifted setting back after its connection broke', async () => {
    onCleanup(await demandReplicas(source, 9));
    const { access, relay } = await intercept(source, /^never$/, () => undefined);
    let [migrates, refusals] = [0, 0];
    relay.onRequest = async (chunk) => {
      if (refusals > 0) return refusals-- < 0;
      if (!REAL_MIGRATE.test(`${chunk}`) || ++migrates !== 3) return true;
      // As if the pipeline had got no further than its lift.
      await source.call('CONFIG', 'SET', 'min-replicas-to-write', 0);
      refusals = 4;
      return false;
    };
    await moveRange(cluster, RANGE, target, { access });
    expect(`${await source.call('CONFIG', 'GET', 'min-replicas-to-write')}`).to.match(/,9$/);
    await expectAllAt(target);
  });

  it('measures a key by all its elements', async () => {
    const key = `${tagOf(5)}lopsided`;
    await source.call('RPUSH', key, ...Array.from({ length: 1000 }, (_, n) => `${n}`.padEnd(60)));
    for (let n = 0; n < 20; n++) await source.call('RPUSH', key, Buffer.alloc(2 ** 20, n));
    onCleanup(() => source.call('DEL', key));
    onCleanup(await reconfigure(target, { 'proto-max-bulk-len': 2 ** 21 }));
    const error = await expectError('key-too-large', moveRange(cluster, RANGE, target));
    expect([error.kind, /at 2\d\.\d MB/.test(error.message)], error.message).to.eql([
      'refused',
      true,
    ]);
  });

  it('counts what arrived, and stops when the target keeps less', async () => {
    const flush = async () => {
      // Deletes elsewhere must not pass for the cause.
      await target.connection.pipeline(
        Array(256).fill(['DEL', tagOf(target === cluster.primaries[0] ? 8000 : 9000)]),
      );
      await target.call('FLUSHALL');
    };
    const trap = await intercept(source, /rct:none/, flush);
    const error = await expectError('keys-missing', moveRange(cluster, RANGE, target, trap));
    expect(error.kind).to.equal('failed');
    expect(error.message).to.include('At least 1,024 keys of slots 0-255 did not arrive');
    expect(error.details).to.include({ movedSlots: 256, movedKeys: 0 });
    await cluster.becomesHealthy();
    await moveRange(cluster, RANGE, target);
    await fill(cluster, 1500, { slots: slots(RANGE) });
  });

  for (const engine of ENGINES) {
    it(`counts every key though a connection is cut as it counts (${engine})`, async () => {
      const trap = await intercept(source, /PTTL\r\n\$\d+\r\nkey:/, () => false);
      const { movedKeys } = await moveRange(cluster, RANGE, target, {
        ...trap,
        moving: { engine },
      });
      expect([trap.fired, movedKeys]).to.eql([true, keys.size]);
      await expectAllAt(target);
    });

    it(`raises no alarm while keys expire (${engine})`, async () => {
      // Keys that are due but that the server has not removed yet are the hard case.
      const lives = Array.from({ length: 30_000 }, (_, n) => [
        `${tagOf(n % 300)}brief${n}`,
        50 + (n % 1500),
      ]);
      await source.connection.batch(lives.map(([key, life]) => ['SET', key, 'v', 'PX', life]));
      const { movedKeys } = await moveRange(cluster, RANGE, target, { moving: { engine } });
      expect(movedKeys).to.be.at.least(keys.size);
      await eventually(async () => (await target.info()).expiringKeys === 0);
      await expectAllAt(target);
    });
  }

  it('raises no alarm while a client deletes keys', async () => {
    const doomed = [...(await fill(cluster, 600, { slots: slots(RANGE), prefix: 'zz' })).keys()];
    const remove = async () => {
      const commands = doomed.flatMap((key) => [['ASKING'], ['DEL', key]] as any[]);
      await Promise.all([source, target].map((node) => node.connection.pipeline(commands)));
    };
    const trap = await intercept(source, REAL_MIGRATE, remove, 20);
    expect((await moveRange(cluster, RANGE, target, trap)).movedKeys).to.equal(keys.size);
    expect(trap.fired).to.equal(true);
  });
});

describe('a move between unlike nodes', () => {
  it('gives an elected replica the last burst, also where that replaced an older copy', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [, heir]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 1, { slots: [0] });
    await target.connection.batch([
      ['CLUSTER', 'SETSLOT', 0, 'IMPORTING', source.id],
      ['ASKING'],
      ['SET', [...keys.keys()][0], 'older'],
    ]);
    const trap = await intercept(source, /REPLACE/, async () => {
      await heir.call('CONFIG', 'SET', 'masterauth', 'wrong');
      await heir.call('CLIENT', 'KILL', 'TYPE', 'master');
    });
    let elected: Promise<unknown> | undefined;
    const onEvent = ({ type }: { type: string }) => {
      if (trap.fired && type === 'waiting')
        elected ??= heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    };
    await moveRange(cluster, '0', target, { ...trap, onEvent });
    expect(await cluster.ownerOf(0)).to.equal(heir);
    await expectKeys(cluster, keys);
  });

  it('does not take a burst that died with its target for the deletes of clients', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [, heir]] = [cluster.primaries, cluster.replicas];
    await fill(cluster, 50, { slots: slots('0-49') });
    const relay = await startRelay(source.server.address);
    let [migrates, lost] = [0, 0];
    relay.onRequest = async (chunk) => {
      if (!REAL_MIGRATE.test(chunk.toString('latin1'))) return true;
      if (++migrates === 1) {
        await source.connection.pipeline(Array(200).fill(['DEL', tagOf(100)]));
        await heir.call('CONFIG', 'SET', 'masterauth', 'wrong');
        await heir.call('CLIENT', 'KILL', 'TYPE', 'master');
      } else if (migrates === 8) {
        // Most of the burst has not been sent yet.
        await target.kill();
        await heir.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
        lost = 50 - (await source.number('DBSIZE'));
      }
      return true;
    };
    const options = { access: { map: [relay.rule] }, moving: { engine: 'migrate' as const } };
    const moving = moveRange(cluster, '0-49', target, options);
    const { message } = await expectError('keys-missing', moving);
    expect(message).to.include(`At least ${lost} keys`);
  });

  it('has a replica measure some of the keys, and does without one that may not', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [replica]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 30_000, { slots: slots('0-99'), valueBytes: 600 });
    await eventually(async () => (await replica.number('DBSIZE')) === keys.size);
    const estimate = async () => {
      await replica.call('CONFIG', 'RESETSTAT');
      const goal = ['--to', target.id, '--range', '0-99', '--engine', 'migrate'];
      const { json } = await rctExits(0, [
        'reshard',
        source.address,
        ...goal,
        '--dry-run',
        '--json',
      ]);
      const hasHelped = /cmdstat_memory.*:calls=\d{4}/.test(await replica.text('INFO', 'ALL'));
      return { ...json.plan.steps[0].moves[0].estimate, hasHelped };
    };
    // A replica that is slow to answer finds the work done.
    const shared = await eventually(() => estimate().then((one) => one.hasHelped && one));
    await replica.call('ACL', 'SETUSER', 'default', '-readonly');
    const alone = await estimate();
    expect(alone.hasHelped).to.equal(false);
    expect([shared.keys, alone.keys]).to.eql([keys.size, keys.size]);
    expect(shared.bytes).to.be.closeTo(alone.bytes, alone.bytes / 10);
  });

  it('raises no alarm when its source is a full cache', async () => {
    const cluster = await startCluster({ shards: 2 });
    const [source, target] = cluster.primaries;
    await fill(cluster, 3000, { slots: slots('0-9'), valueBytes: 1000 });
    const maxmemory = (await source.info()).usedMemory - 500_000;
    const shrink = async () => {
      await reconfigure(source, { 'maxmemory-policy': 'allkeys-random', maxmemory });
      await eventually(async () => (await source.info()).evictedKeys > 0);
    };
    const trap = await intercept(source, /MIGRATING/, shrink);
    const { movedKeys } = await moveRange(cluster, '0-9', target, trap);
    expect(movedKeys)
      .to.be.below(3000)
      .and.equal((await target.info()).keys);
  });

  it('fails if a target restarts empty after its own part', async () => {
    const cluster = await startCluster({ shards: 3 });
    const [source, first, second] = cluster.primaries;
    await fill(cluster, 500, { slots: slots('0-9') });
    const trap = await intercept(second, /\r\n10\r\n\$9\r\nIMPORTING/, () => first.restart());
    const moves = handMadeMoves([
      [source, first, slots('0-9')],
      [source, second, slots('10-19')],
    ]);
    const options = { ...trap, moving: { engine: 'migrate' as const } };
    const error = await expectError('keys-missing', cluster.change(moves, options));
    expect(error.message).to.include('500 keys').and.include('restarted');
  });

  it('is refused if the first write would stop a replica of the sick source', async () => {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    await breakSaving(cluster.primaries[0]);
    await breakSaving(cluster.replicas[0]);
    const error = await expectError(
      'writes-refused',
      moveRange(cluster, '0-9', cluster.primaries[1]),
    );
    expect(error.message).to.include(cluster.replicas[0].address);
  });

  it('drains a source whose save has failed and that hides that it takes writes', async () => {
    const config = { 'rename-command': 'CONFIG ""', 'stop-writes-on-bgsave-error': 'no' };
    const cluster = await startCluster({ shards: 2, config });
    const [source, target] = cluster.primaries;
    const keys = await fill(cluster, 50, { slots: slots('0-9') });
    mkdirSync(join(source.dir, 'dump.rdb', 'in-the-way'), { recursive: true });
    await source.call('BGSAVE');
    await eventually(
      async () => (await source.info()).fields.get('rdb_last_bgsave_status') === 'err',
    );
    await moveRange(cluster, '0-9', target);
    await expectKeys(cluster, keys);
  });

  it('is refused if the target lacks a module, or everyone lacks RESTORE', async function () {
    needsProgram(this, 'cc');
    const cluster = await startCluster({
      shards: 3,
      hosts: ['127.0.0.1', '127.0.0.2', '127.0.0.3'],
      config: ({ host }) =>
        host === '127.0.0.1' ? withBoxModule('atomic') : { 'rename-command': 'RESTORE ""' },
    });
    const [rich, plain, other] = cluster.primaries;
    await rich.call('BOX.SET', tagOf(0), 7);
    await plain.call('HSET', tagOf(6000), 'field', 'value');
    for (const engine of ENGINES) {
      const options = { moving: { engine } };
      const error = await expectError('missing-module', moveRange(cluster, '0', plain, options));
      expect(error.message).to.include('box');
      await expectError('command-unavailable', moveRange(cluster, '6000', other, options));
    }
    expect(await rich.number('BOX.GET', tagOf(0))).to.equal(7);
  });

  it('names a way out where the user may not lift the setting of a sick source', async () => {
    const { cluster, access } = await startClusterFor('reshard', { shards: 2 });
    const [source, target] = cluster.primaries;
    const keys = await fill(cluster, 50, { slots: slots('0-9') });
    await demandReplicas(source);
    const error = await expectError(
      'writes-refused',
      moveRange(cluster, '0-9', target, { access }),
    );
    expect(error.remedy).to.include('CONFIG SET min-replicas-to-write 0');
    await source.call('CONFIG', 'SET', 'min-replicas-to-write', 0);
    await moveRange(cluster, '0-9', target, { access });
    await expectKeys(cluster, keys);
  });

  it('keeps in step with a replica that rct cannot ask', async () => {
    const { cluster, access } = await startClusterFor('reshard', { shards: 2, replicas: 1 });
    const [target, replica] = [cluster.primaries[1], cluster.replicas[1]];
    const keys = await fill(cluster, 20, { slots: slots('0-9') });
    await replica.call('ACL', 'SETUSER', access.user, 'off');
    let atClaim = 0;
    const count = async () => void (atClaim = (await replica.info()).keys);
    const trap = await intercept(target, /SETSLOT[^]*\r\nNODE\r\n/, count);
    await moveRange(cluster, '0-9', target, { access: { ...access, ...trap.access } });
    expect(atClaim).to.equal(keys.size);
    await expectKeys(cluster, keys);
  });
});
