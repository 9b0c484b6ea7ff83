import { expect } from 'chai';
import { Cluster as PeerCluster } from 'ioredis';
import type { Command } from '../../src/connection/replies.js';
import { connect } from '../../src/index.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { startCluster, type TestCluster } from '../../test/support/cluster.js';
import { compare, timesAsFast, type Sample, type Scenario } from '../harness.js';

const COMMANDS = 300_000;
const WARM_UP = 30_000;
const DEPTH = 1000;
const VALUE = 'v'.repeat(100);

type Name = 'SET' | 'GET';
/** Sends one command for each key without waiting between them, and gives the replies. */
type Pipeline = (name: Name, keys: string[]) => Promise<unknown[]>;

const commandOf = (name: Name, key: string): Command =>
  name === 'SET' ? [name, key, VALUE] : [name, key];

async function rctPipelines(cluster: TestCluster): Promise<Pipeline> {
  const client = await connect(cluster.address);
  onCleanup(() => client.close());
  return (name, keys) => client.pipeline(keys.map((key) => commandOf(name, key)));
}

async function rctCalls(cluster: TestCluster): Promise<Pipeline> {
  const client = await connect(cluster.address);
  onCleanup(() => client.close());
  return (name, keys) => Promise.all(keys.map((key) => client.send(commandOf(name, key))));
}

async function connectPeer(cluster: TestCluster, enableAutoPipelining: boolean) {
  const peer = new PeerCluster([cluster.primaries[0].server.address], {
    enableAutoPipelining,
    lazyConnect: true,
  });
  onCleanup(() => peer.disconnect());
  await peer.connect();
  return peer;
}

// A pipeline of ioredis must stay on one node, so its caller has to split the keys.
async function peerPipelines(cluster: TestCluster): Promise<Pipeline> {
  const peer = await connectPeer(cluster, false);
  return async (name, keys) => {
    const byNode = new Map<string, ReturnType<typeof peer.pipeline>>();
    for (const key of keys) {
      const [node] = peer.slots[keySlot(key)];
      const pipeline = byNode.get(node) ?? peer.pipeline();
      byNode.set(node, name === 'SET' ? pipeline.set(key, VALUE) : pipeline.getBuffer(key));
    }
    const results = await Promise.all([...byNode.values()].map((pipeline) => pipeline.exec()));
    return results.flatMap((replies) => replies!.map(([error, reply]) => error ?? reply));
  };
}

async function peerCalls(cluster: TestCluster): Promise<Pipeline> {
  const peer = await connectPeer(cluster, true);
  return (name, keys) =>
    Promise.all(keys.map((key) => (name === 'SET' ? peer.set(key, VALUE) : peer.getBuffer(key))));
}

async function time(pipeline: Pipeline, name: Name, amount = COMMANDS): Promise<Sample> {
  const started = performance.now();
  for (let first = 0; first < amount; first += DEPTH) {
    const replies = await pipeline(
      name,
      Array.from({ length: DEPTH }, (_, n) => `key:${first + n}`),
    );
    expect(replies).to.have.length(DEPTH);
    expect(replies.some((reply) => reply === null || reply instanceof Error)).to.equal(false);
    expect(`${replies[0]}`).to.equal(name === 'SET' ? 'OK' : VALUE);
  }
  return { ms: performance.now() - started };
}

const scenarios: Scenario[] = (['SET', 'GET'] as const).map((name) => ({
  name: `routing-${name.toLowerCase()}`,
  title: `300,000 ${name}s of 100 bytes, 1,000 at a time, over 3 primaries`,
  async run({ program, runs }) {
    const cluster = await startCluster({ program });
    await time(await rctPipelines(cluster), 'SET');
    const measure = (open: (cluster: TestCluster) => Promise<Pipeline>) => async () => {
      const pipeline = await open(cluster);
      await time(pipeline, name, WARM_UP);
      return time(pipeline, name);
    };
    const rows = await compare(runs, {
      'rct, pipeline()': measure(rctPipelines),
      'ioredis, a pipeline for each node': measure(peerPipelines),
      'rct, concurrent calls': measure(rctCalls),
      'ioredis, auto-pipelining': measure(peerCalls),
    });
    return { rows, targets: [timesAsFast(rows[0], rows[1], 1), timesAsFast(rows[2], rows[3], 1)] };
  },
}));

export default scenarios;
