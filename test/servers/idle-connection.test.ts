import { expect } from 'chai';
import { startCluster } from '../support/cluster.js';
import { intercept } from '../support/moves.js';

describe('a connection to a server with an idle timeout', () => {
  it('dials again if it was closed while this process was busy', async () => {
    const cluster = await startCluster({ shards: 1, config: { loglevel: 'verbose' } });
    const [node] = cluster.primaries;
    const handle = cluster.open();
    await handle.observe();
    const connection = handle.connection(node.id);
    const clients = Number((await node.info()).fields.get('connected_clients')) + 1;
    await connection.call('CONFIG', 'SET', 'timeout', 1);
    // The event loop must not turn, or the close would be seen in time.
    const deadline = Date.now() + 30_000;
    const nap = new Int32Array(new SharedArrayBuffer(4));
    // The others were idle before this one, so it is the last to be closed.
    const closes = () => node.log().split('Closing idle client').length - 1;
    while (closes() < clients && Date.now() < deadline) {
      Atomics.wait(nap, 0, 0, 50);
    }
    Atomics.wait(nap, 0, 0, 50);
    expect(`${await connection.call('PING')}`).to.equal('PONG');
    expect(connection.generation).to.equal(2);
  });

  it('does not take a node for down because a new connection was closed', async () => {
    const cluster = await startCluster({ shards: 1 });
    const trap = await intercept(cluster.primaries[0], /NODES/, () => false);
    const { nodes } = await cluster.open(trap.access).observe();
    expect([trap.fired, nodes[0].absence]).to.eql([true, undefined]);
  });
});

describe('a socket that a snapshot has left', () => {
  it('is used again, with the deadline of a command and not that of a snapshot', async () => {
    const cluster = await startCluster({ shards: 1 });
    const [node] = cluster.primaries;
    const dialled = async () => (await node.info()).fields.get('total_connections_received');
    const handle = cluster.open({ connectTimeoutMs: 1500 });
    const topology = await handle.observe();
    const before = await dialled();
    handle.reuseSocketsOf(topology);
    expect(await handle.connection(node.id).call('BLPOP', 'nothing', 2)).to.equal(null);
    expect(await dialled()).to.equal(before);
    expect((await handle.observe()).nodes[0].absence).to.equal(undefined);
  });
});
