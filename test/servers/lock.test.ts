import { expect } from 'chai';
import { ClusterLock } from '../../src/operations/lock.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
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
});
