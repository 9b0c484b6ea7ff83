import { isDeepStrictEqual } from 'node:util';
import { expect } from 'chai';
import type { Redis } from 'ioredis';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { SlotSet } from '../../src/topology/slots.js';
import { restoreFrom } from '../../src/transfer/restore.js';
import { tempDir } from './cleanup.js';
import { startCluster, type TestCluster } from './cluster.js';
import { eventually } from './eventually.js';
import { moveRange } from './moves.js';
import { startNode, type TestNode } from './node.js';
import { commonFeatures, plainClient, readKeyspace, type Features } from './plain-reader.js';
import { randomKeyspace } from './random-keyspace.js';
import { differingSlots, flush } from './sample-content.js';
import { backUp, fingerprintOf, importInto, transferInto } from './transfer.js';

/**
 * Tests that take one random keyspace from a server of one program to a cluster of another, by
 * every road. RCT_TEST_SEED gives another keyspace.
 */
export function journey(name: string, programs: { from?: string; to?: string } = {}) {
  const seed = `${process.env.RCT_TEST_SEED ?? 20261220} ${name}`;
  let [from, to]: TestCluster[] = [];
  let source: TestNode;
  let features: Features;
  let expected: Awaited<ReturnType<typeof readKeyspace>>;
  let keys: number;

  const read = (nodes: TestNode[]) => readKeyspace(nodes.map(plainClient), features);

  async function expectKeyspace(nodes: TestNode[], slackMs = 0) {
    const found = await read(nodes);
    for (const [key, { expiresAt }] of Object.entries(expected)) {
      if (Math.abs(found[key]?.expiresAt - expiresAt) <= slackMs) found[key].expiresAt = expiresAt;
    }
    const names = [...new Set([...Object.keys(expected), ...Object.keys(found)])];
    const wrong = names.filter((key) => !isDeepStrictEqual(found[key], expected[key]));
    const message = `with the seed "${seed}", these differ: ${JSON.stringify(wrong)}`;
    if (wrong.length > 0) expect(found[wrong[0]], message).to.eql(expected[wrong[0]]);
  }

  async function fillSource() {
    const client = plainClient(source);
    await client.flushall();
    features.dropsOrphans = false;
    await Promise.all(
      randomKeyspace(seed, features).map(({ command: [word, ...args], mayFail }) =>
        client.callBuffer(word, ...args).catch((error) => {
          if (!mayFail) throw error;
        }),
      ),
    );
    expected = await read([source]);
    keys = Object.keys(expected).length;
    return client;
  }

  /** Gives `node` every slot that has keys. */
  async function gather(cluster: TestCluster, node: TestNode, engine: 'migrate' | 'atomic') {
    const slots = SlotSet.of(
      Object.keys(expected).map((key) => keySlot(Buffer.from(key, 'latin1'))),
    );
    await moveRange(cluster, `${slots}`, node, { moving: { engine } });
    // MIGRATE sends the time that a key has left, so it gains the time on the way.
    await expectKeyspace([node], 10_000);
  }

  before(async () => {
    [from, to] = await Promise.all([
      startCluster({ shards: 1, program: programs.from }),
      startCluster({ shards: 2, program: programs.to }),
    ]);
    [source] = from.primaries;
    features = await commonFeatures([source, to.primaries[0]].map(plainClient));
    await expectVariety(await fillSource());
  });

  it('is imported, is then no conflict, and has the same fingerprint', async () => {
    expect((await importInto(to, source)).problems).to.eql([]);
    await expectKeyspace(to.primaries);
    expect((await importInto(to, source)).counts).to.include({ identical: keys, copied: 0 });
    expect(await differingSlots(to, await fingerprintOf(from))).to.eql([]);
  });

  it('is backed up and restored', async () => {
    const folder = tempDir();
    await flush(to);
    await backUp(from, { folder });
    const restored = await transferInto(to, restoreFrom({ folder, server: programs.from }));
    expect(restored.problems).to.eql([]);
    await expectKeyspace(to.primaries);
  });

  it('is moved, and then resharded with each engine', async () => {
    await flush(to);
    const { problems, counts } = await importInto(to, source, { move: true });
    expect(problems).to.eql([]);
    expect([counts.deleted, await source.number('DBSIZE')]).to.eql([keys, 0]);
    await expectKeyspace(to.primaries);
    const [first, second] = to.primaries;
    await gather(to, first, 'migrate');
    const hasAtomic = await readJobs(first.connection, (await first.info()).flavor);
    if (!hasAtomic) return;
    // The servers' atomic migration drops these, as docs/moving-slots.md says.
    features.dropsOrphans = true;
    expected = await read([first]);
    await gather(to, second, 'atomic');
  });

  if (programs.from === programs.to) return;

  it('is resharded to a newcomer of the other program, or stays whole', async function () {
    // Since they parted, the two families cannot read all of each other's gossip.
    const [ours, theirs] = await Promise.all([source.info(), to.primaries[0].info()]);
    if (ours.flavor !== theirs.flavor && parseInt(ours.version) > 7) this.skip();
    const client = await fillSource();
    const newcomer = await startNode({ program: programs.to });
    await client.set('probe', 1);
    const payload = await client.dumpBuffer('probe');
    await client.del('probe');
    const crosses = await plainClient(await to.ownerOf(keySlot('probe')))
      .restore('probe', 1, payload, 'ABSTTL')
      .then(Boolean, () => false);
    from.primaries.push(newcomer);
    await source.call('CLUSTER', 'MEET', newcomer.host, newcomer.port);
    await eventually(async () => (await from.expectHealthy()).nodes.length === 2);
    if (crosses) return gather(from, newcomer, 'migrate');
    const error = await moveRange(from, '0-16383', newcomer).catch((thrown) => thrown);
    expect(error.kind, error.message).to.equal('refused');
    await expectKeyspace([source]);
  });
}

/** The keyspace has both sides of each threshold. */
async function expectVariety(client: Redis) {
  const keys = await client.keysBuffer('*');
  const looks = await Promise.all(
    keys.map(async (key) => ({
      type: await client.type(key),
      encoding: await client.object('ENCODING', key),
      isLarge: Number(await client.call('MEMORY', 'USAGE', key, 'SAMPLES', 0)) > 4 * 1024 * 1024,
    })),
  );
  for (const type of ['string', 'list', 'set', 'zset', 'hash', 'stream']) {
    const those = looks.filter((look) => look.type === type);
    expect(new Set(those.map(({ isLarge }) => isLarge)).size, `sizes of ${type}`).to.equal(2);
    if (type === 'list' || type === 'stream') continue;
    expect(new Set(those.map(({ encoding }) => encoding)).size, type).to.be.above(1);
  }
}
