import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { RctError } from '../../src/errors/rct-error.js';
import { connect } from '../../src/index.js';
import { reshard } from '../../src/operations/reshard.js';
import type { ClusterClient } from '../../src/routing/cluster-client.js';
import { SlotSet } from '../../src/topology/slots.js';
import { releaseOf } from '../../src/topology/server-traits.js';
import { onCleanup } from '../support/cleanup.js';
import { startCluster, TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { connectClient, plain } from '../support/routing.js';
import { makeTls } from '../support/tls.js';

/** Raises counters without pause. Each reply shows whether a write was lost or ran twice. */
function keepCounting(client: ClusterClient, keys: string[]) {
  const counts = keys.map(() => 0);
  const tally = { rounds: 0, faults: [] as string[] };
  let running = true;
  const loop = (async () => {
    for (; running; tally.rounds++) {
      const replies = await client.pipeline(keys.map((key): Command => ['INCR', key]));
      replies.forEach((reply, at) => {
        if (reply !== ++counts[at]) tally.faults.push(`${keys[at]}: ${reply} for ${counts[at]}`);
      });
    }
  })();
  const stop = () => ((running = false), loop);
  onCleanup(stop);
  return async () => {
    const { rounds } = tally;
    await eventually(() => tally.rounds > rounds + 1);
    await stop();
    return tally.faults.slice(0, 3);
  };
}

async function caughtUp(primary: TestNode, replica: TestNode) {
  const { replicationOffset } = await primary.info();
  await eventually(async () => (await replica.info()).replicationOffset >= replicationOffset);
}

describe('the routing client while the cluster changes', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster({ replicas: 1 })));

  it('loses and repeats no write through a reshard', async () => {
    const client = await connectClient(cluster);
    const range = SlotSet.parse('100-299');
    const entries = await fill(cluster, 4000, { slots: range });
    const finish = keepCounting(
      client,
      [...range].map((slot) => `${tagOf(slot)}resharded`),
    );
    await cluster.change(reshard({ to: cluster.primaries[1].id, range }), {
      moving: { engine: 'migrate' },
    });
    expect(await finish()).to.be.empty;
    expect(client.stats.moved).to.be.above(0);
    expect(plain(await client.send(['MGET', ...entries.keys()]))).to.deep.equal([
      ...entries.values(),
    ]);
  });

  it('loses and repeats no write through a failover', async () => {
    const client = await connectClient(cluster);
    const [replica] = cluster.replicas;
    const finish = keepCounting(
      client,
      [1, 2, 6000].map((slot) => `${tagOf(slot)}failed-over`),
    );
    await eventually(async () => {
      // A request that times out is dropped without a word.
      if (client.ownerOf(1) !== replica.address) await replica.call('CLUSTER', 'FAILOVER');
      return eventually(() => client.ownerOf(1) === replica.address, 6000);
    });
    expect(await finish()).to.be.empty;
    await cluster.becomesHealthy();
  });

  it('goes on with the replica when the node that it started from is killed', async () => {
    const [primary, replica] = [cluster.replicas[0], cluster.primaries[0]];
    const entry = new TestCluster([primary]);
    const client = await connectClient(entry);
    await client.call('SET', tagOf(1), 1);
    await caughtUp(primary, replica);
    await primary.kill();
    const read = client.call('GET', tagOf(1));
    await eventually(() => client.stats.retries > 0);
    const write = client.call('INCR', `${tagOf(1)}unsent`);
    await replica.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    expect(plain(await Promise.all([read, write]))).to.deep.equal(['1', 1]);
    await primary.restart();
    await cluster.becomesHealthy();
  });

  it('reads from the primary when its replica is dead', async () => {
    const client = await connectClient(cluster, { fromReplicas: true });
    await client.call('SET', tagOf(6000), 'v');
    await eventually(async () => plain(await client.call('GET', tagOf(6000))) === 'v');
    await cluster.replicas[1].kill();
    expect(plain(await client.call('GET', tagOf(6000)))).to.equal('v');
    await cluster.replicas[1].restart();
    await cluster.becomesHealthy();
  });

  it('stops waiting for a frozen node once it has been replaced', async () => {
    const [primary, replica] = [cluster.primaries[2], cluster.replicas[2]];
    const client = await connectClient(cluster, { refreshMs: 200 }, { timeoutMs: 600_000 });
    await client.call('SET', tagOf(16000), 'v');
    await caughtUp(primary, replica);
    for (const node of cluster.nodes)
      await node.call('CONFIG', 'SET', 'cluster-node-timeout', 1500);
    primary.freeze();
    onCleanup(() => primary.thaw());
    const [read, write] = await client.pipeline([
      ['GET', tagOf(16000)],
      ['INCR', `${tagOf(16000)}n`],
    ]);
    expect(plain(read)).to.equal('v');
    expect(write).to.be.instanceOf(RctError).and.include({ code: 'outcome-unknown' });
  });
});

describe('the routing client and a node that joins another cluster', () => {
  it('sends it nothing more, after a refresh or a reconnection', async () => {
    const [ours, theirs] = await Promise.all([
      startCluster(),
      startCluster({ slots: ['0-16383'] }),
    ]);
    const [leaver, stayer, third] = ours.primaries;
    const [host] = theirs.primaries;
    const [refreshed, reconnected] = [
      await connectClient(ours, { retryMs: 300 }),
      await connectClient(ours, { retryMs: 300 }),
    ];
    for (const client of [refreshed, reconnected]) await client.call('GET', tagOf(1));

    // A soft reset keeps the ID, and there it gets the same slot, so it would take the write.
    await leaver.call('CLUSTER', 'RESET', 'SOFT');
    await host.call('CLUSTER', 'MEET', leaver.host, leaver.port, (await leaver.myself()).busPort);
    await eventually(async () => (await leaver.text('CLUSTER', 'INFO')).includes('state:ok'));
    await eventually(() => host.call('CLUSTER', 'SETSLOT', 1, 'NODE', leaver.id));
    await leaver.call('CLUSTER', 'SETSLOT', 1, 'NODE', leaver.id);
    await leaver.call('CLUSTER', 'BUMPEPOCH');
    expect(await leaver.call('GET', tagOf(1))).to.equal(null);

    await refreshed.refresh();
    const error = await expectError('node-unreachable', refreshed.call('SET', tagOf(1), 'lost'));
    expect(error.message).to.include(`${leaver.address} is no longer in the cluster`);
    await leaver.call('CLIENT', 'KILL', 'TYPE', 'normal');
    await expectError('node-unreachable', reconnected.call('GET', tagOf(1)));
    await expectError('node-unreachable', reconnected.call('SET', tagOf(1), 'lost'));

    for (const node of [stayer, third]) await node.call('CLUSTER', 'FORGET', leaver.id);
    await stayer.call('CLUSTER', 'ADDSLOTS', ...SlotSet.parse('0-5460'));
    await eventually(() => reconnected.call('SET', tagOf(1), 'kept'));
    expect(await stayer.text('GET', tagOf(1))).to.equal('kept');
    expect([await leaver.call('DBSIZE'), await host.call('DBSIZE')]).to.deep.equal([0, 0]);
  });
});

describe('the routing client and a node that cannot serve', () => {
  it('waits out CLUSTERDOWN and LOADING, over TLS', async function () {
    const { config, access } = await makeTls();
    const cluster = await startCluster({ shards: 1, config, access });
    const [node] = cluster.primaries;
    const heard: string[] = [];
    const client = await connectClient(cluster, { onRetry: ({ message }) => heard.push(message) });
    const hears = (word: string) => eventually(() => heard.some((cause) => cause.includes(word)));

    await node.call('CLUSTER', 'DELSLOTS', 1);
    const write = client.call('INCR', tagOf(1));
    await hears('CLUSTERDOWN');
    await node.call('CLUSTER', 'ADDSLOTS', 1);
    expect(await write).to.equal(1);

    // While it loads so little, Redis 6.0 does not answer and Valkey 9 says CLUSTERDOWN.
    if (/^(redis 6\.0|valkey 9)\./.test(releaseOf(await node.info()))) this.skip();
    await fill(cluster, 2000, { slots: [2] });
    await node.call('SAVE');
    await node.kill();
    const read = client.call('GET', tagOf(1));
    const slowly = { 'key-load-delay': 10_000, 'loading-process-events-interval-bytes': 1024 };
    const restarted = node.restart({ config: (address) => ({ ...config(address), ...slowly }) });
    await hears('LOADING');
    await eventually(() => node.call('CONFIG', 'SET', 'key-load-delay', 0));
    await restarted;
    expect(plain(await read)).to.equal('1');
  });

  it('names a standalone server, a missing password and a closed port', async () => {
    const access = { password: 'secret' };
    const node = await startNode({ standalone: true, config: { requirepass: 'secret' }, access });
    await expectError('not-a-cluster', connect(node.address, access));
    await expectError('auth-failed', connect(node.address));
    await node.kill();
    await expectError('node-unreachable', connect(node.address));
  });
});
