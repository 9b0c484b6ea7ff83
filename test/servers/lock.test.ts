import { join } from 'node:path';
import { expect } from 'chai';
import { sessionOf } from '../../src/cluster/session.js';
import { DEFAULT_MOVE_OPTIONS } from '../../src/migration/options.js';
import { changeCluster } from '../../src/operations/change.js';
import { OPEN_GATE } from '../../src/operations/gate.js';
import { ClusterLock } from '../../src/operations/lock.js';
import { reshard } from '../../src/operations/reshard.js';
import { withLock } from '../../src/operations/with-lock.js';
import { SlotSet } from '../../src/topology/slots.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { startNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

describe('the cluster lock', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster({ replicas: 1 })));

  async function contender(operation: string, access = {}) {
    const handle = cluster.open(access);
    const [lock, topology] = [new ClusterLock(handle, operation), await handle.observe()];
    return { handle, lock, acquire: () => lock.acquire(topology) };
  }

  it('refuses a second operation, says who holds it, and writes no key', async () => {
    const [first, second] = [await contender('reshard'), await contender('fix')];
    await first.acquire();
    const error = await expectError('operation-running', second.acquire());
    expect(error.message).to.include('rct reshard').and.include(`pid ${process.pid}`);
    for (const node of cluster.nodes) expect(await node.number('DBSIZE')).to.equal(0);
    await first.lock.release();
    await second.acquire();
    await second.lock.release();
  });

  it('lets at most one of several simultaneous contenders through', async () => {
    const all = await Promise.all(['a', 'b', 'c', 'd'].map((name) => contender(name)));
    const outcomes = await Promise.allSettled(all.map(({ acquire }) => acquire()));
    expect(outcomes.filter(({ status }) => status === 'fulfilled').length).to.be.at.most(1);
    await Promise.all(all.map(({ lock }) => lock.release()));
  });

  it('is not taken for granted on nodes that have no connection to spare', async () => {
    const { lock, acquire } = await contender('reshard');
    const limit = (clients: number) =>
      Promise.all(cluster.nodes.map((node) => node.call('CONFIG', 'SET', 'maxclients', clients)));
    await limit(1);
    const error = await expectError(
      'cannot-lock',
      acquire().finally(() => limit(1000)),
    );
    expect(error.message).to.include('maxclients');
    await lock.release();
  });

  it('dies with its connections', async () => {
    const [first, second] = [await contender('reshard'), await contender('fix')];
    await first.acquire();
    first.handle.close();
    await second.acquire();
    await Promise.all([first.lock.release(), second.lock.release()]);
  });

  it('notices that another operation took over while its connections were cut', async () => {
    const relays = await Promise.all(cluster.nodes.map((node) => startRelay(node.server.address)));
    const first = await contender('reshard', { map: relays.map((relay) => relay.rule) });
    const second = await contender('fix');
    await first.acquire();
    for (const relay of relays) {
      relay.onRequest = () => false;
      relay.cutAll();
    }
    await second.acquire();
    for (const relay of relays) relay.onRequest = undefined;
    await eventually(() => first.lock.lost.aborted);
    await expectError('lock-lost', first.lock.confirm());
    await Promise.all([first.lock.release(), second.lock.release()]);
  });

  it('lets several waiters through, one at a time', async () => {
    let [inside, most, turns] = [0, 0, 0];
    const gate = { mayOpen: true, waitForLockMs: 60_000 };
    await Promise.all(
      ['a', 'b', 'c', 'd', 'e'].map((operation) =>
        withLock(sessionOf(cluster.open()), { operation, gate }, async (session) => {
          most = Math.max(most, ++inside);
          for (let look = 0; look < 5; look++) await session.cluster.observe();
          await session.lock.confirm();
          [inside, turns] = [inside - 1, turns + 1];
        }),
      ),
    );
    expect({ most, turns }).to.deep.equal({ most: 1, turns: 5 });
  });

  describe('on the command line', () => {
    let commands: Record<string, (string | number)[]>;
    before(async () => {
      const [source, folder] = [await startNode({ standalone: true }), join(tempDir(), 'backup')];
      await rctExits(0, ['backup', cluster.address, folder]);
      await source.call('SET', 'imported', 1);
      commands = {
        reshard: ['--range', 0, '--to', cluster.primaries[1].id],
        import: ['--from', source.address],
        restore: [folder],
        'set-timeout': ['15s'],
      };
    });
    const lineOf = (name: string) => [name, cluster.address, ...commands[name], '--yes', '--json'];

    for (const name of ['reshard', 'import', 'restore', 'set-timeout']) {
      it(`keeps ${name} out, or has it wait`, async () => {
        const holder = await contender('fix');
        onCleanup(() => holder.lock.release());
        await holder.acquire();
        const refused = await rctExits(3, lineOf(name));
        expect(refused.json.error.code).to.equal('operation-running');
        const waiter = startRct([...lineOf(name), '--wait-for-lock', '1m']);
        await eventually(() => waiter.stderr().includes('Waiting for the lock: rct fix'));
        await holder.lock.release();
        const { code, output, json } = await waiter.done;
        expect([code, json.status], output).to.deep.equal([0, 'done']);
      });
    }

    it('has a waiter give up at its deadline, stop when told, and plan when its turn comes', async () => {
      const line = ['reshard', cluster.address, '--range', 1, '--to', cluster.primaries[1].id];
      const waitFor = (time: string) => [...line, '--yes', '--json', '--wait-for-lock', time];
      const session = sessionOf(cluster.open());
      const request = { operation: 'fix', gate: OPEN_GATE };
      const waiter = await withLock(session, request, async (locked) => {
        expect((await rctExits(3, waitFor('300ms'))).json.error.code).to.equal('operation-running');
        const [stopped, patient] = [startRct(waitFor('1m')), startRct(waitFor('1m'))];
        await eventually(() => [stopped, patient].every((run) => /the lock/.test(run.stderr())));
        stopped.kill('SIGINT');
        expect((await stopped.done).code).to.equal(130);
        const move = reshard({ to: cluster.primaries[1].id, range: SlotSet.of([1]) });
        await changeCluster({ ...locked, gate: OPEN_GATE, moving: DEFAULT_MOVE_OPTIONS }, move);
        return patient;
      });
      expect((await waiter.done).json.status).to.equal('unchanged');
    });
  });
});
