import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { documentedRules } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { flush } from '../support/sample-content.js';
import { breakSaving, exhaustMemory, reconfigure } from '../support/sickness.js';
import { backUp, fingerprintOf, importInto, largeContent } from '../support/transfer.js';

const [KB, MB] = [1024, 1024 * 1024];
const times = <T>(amount: number, make: (n: number) => T) =>
  Array.from({ length: amount }, (_, n) => make(n));
const strings = (amount: number, bytes: number) =>
  times(amount, (n): Command => ['SET', `value:${n}`, randomBytes(bytes)]);
/** A sample of its first elements makes it look a hundred times smaller than it is. */
const skewedList = (key: string): Command => [
  'RPUSH',
  key,
  ...times(500, (n) => `${n}`.padEnd(100)),
  ...times(4, () => 'x'.repeat(512 * KB)),
];

/** The plan scans too, in pages of other sizes. */
const PAGE_OF_THE_COPY = /SCAN\r\n\$\d\r\n\d+\r\n\$5\r\nCOUNT\r\n\$3\r\n300/;

describe('rct import within the limits of both ends', () => {
  let cluster: TestCluster;
  let source: TestNode;

  before(async () => {
    [cluster, source] = await Promise.all([
      startCluster({ shards: 2, replicas: 1 }),
      startNode({ standalone: true }),
    ]);
  });

  beforeEach(() => Promise.all([flush(cluster), source.call('FLUSHALL')]));

  const put = (...commands: Command[]) => source.connection.batch(commands);
  const total = async (nodes: TestNode[], of: (node: TestNode) => Promise<number>) =>
    (await Promise.all(nodes.map(of))).reduce((a, b) => a + b);
  const size = (nodes = cluster.primaries) => total(nodes, (node) => node.number('DBSIZE'));
  const set = async (node: TestNode, settings: Record<string, string | number>) =>
    onCleanup(await reconfigure(node, settings));
  const leaveRoom = async (node: TestNode, bytes: number) => {
    const maxmemory = (await node.info()).usedMemory + bytes;
    await set(node, { 'maxmemory-policy': 'allkeys-lru', maxmemory });
  };

  /** The source, behind a relay that runs `action` before the nth request that has these words. */
  async function interceptSource(words: RegExp, action: () => unknown, nth = 1) {
    const relay = await startRelay(source.server.address);
    relay.onRequest = async (chunk) => {
      if (!words.test(chunk.toString('latin1')) || --nth > 0) return;
      relay.onRequest = undefined;
      await action();
    };
    return [relay.address];
  }

  async function userWith(...rules: string[]) {
    await source.call('ACL', 'SETUSER', 'mover', 'reset', 'on', '>secret', ...rules);
    return { ...source.options, user: 'mover', password: 'secret' };
  }

  for (const room of [MB, 20 * MB]) {
    it(`makes a source evict nothing that has ${room / MB} MB of room`, async () => {
      await put(...strings(600, 10 * KB), ['SET', 'large', randomBytes(3 * MB)]);
      await leaveRoom(source, room);
      const { counts } = await importInto(cluster, source);
      expect(counts).to.include({ copied: 601, evictedAtSource: 0 });
      // The second run compares every value.
      expect((await importInto(cluster, source)).counts.identical).to.equal(601);
      expect([await size(), await size([source])]).to.eql([601, 601]);
    });
  }

  it('refuses a source that has no room for its replies', async () => {
    await put(...strings(10, KB), skewedList('list'));
    await leaveRoom(source, MB);
    const { message, kind } = await expectError('no-room', importInto(cluster, source));
    expect([kind, await size(), await size([source])]).to.eql(['refused', 0, 11]);
    expect(message).to.include('list');
  });

  it('refuses a source that has no room for a reader at all', async () => {
    // A new server has no large buffers of earlier tests, whose release would make room.
    const tight = await startNode({ standalone: true });
    await tight.connection.batch(strings(10, KB));
    await leaveRoom(tight, 400 * KB);
    await expectError('no-room', importInto(cluster, tight));
    expect([await size(), await size([tight])]).to.eql([0, 10]);
  });

  it('fails, and counts, if the source evicts all the same', async () => {
    await put(...strings(1000, 10 * KB));
    const [from] = await interceptSource(/SCAN\r\n\$1\r\n0/, () => leaveRoom(source, -2 * MB));
    const args = ['import', cluster.address, '--from', `${from.host}:${from.port}`];
    const { json } = await rctExits(1, [...args, '--yes', '--json']);
    expect(json.error.code).to.equal('keys-evicted');
    expect(json.counts.evictedAtSource).to.be.within(1, 1000 - (await size([source])));
  });

  it('goes by true sizes, and stops before the cluster evicts a key', async () => {
    await fill(cluster, 1000);
    await put(...times(16, (n) => skewedList(`list:${n}`)));
    const limit = () => Promise.all(cluster.primaries.map((node) => leaveRoom(node, 8 * MB)));
    const stop = await expectError('no-room', importInto(cluster, source, {}, { atGate: limit }));
    expect(stop.kind).to.equal('failed');
    const { copied, evictedInCluster } = stop.details.counts as Record<string, number>;
    expect([await size(), evictedInCluster]).to.eql([1000 + copied, 0]);
    expect((await expectError('no-room', importInto(cluster, source))).kind).to.equal('refused');
  });

  it('counts a compressed list at its full size before it is written', async () => {
    await set(source, { 'list-compress-depth': 1 });
    const [own, items] = [await startCluster({ shards: 1 }), times(15, () => 'x'.repeat(400 * KB))];
    await put(['RPUSH', 'list', 'a'.repeat(9000), ...items, 'z'.repeat(9000)]);
    await fill(own, 100);
    await leaveRoom(own.primaries[0], 4 * MB);
    await expectError('no-room', importInto(own, source));
    expect(await size(own.primaries)).to.equal(100);
  });

  it('fills a cluster that has just the room, and verifies it, with no eviction', async () => {
    await put(...strings(1000, 10 * KB), ...largeContent().slice(0, 1));
    const owner = await cluster.ownerOf(keySlot(largeContent()[0][1] as Buffer));
    for (const node of cluster.primaries) await leaveRoom(node, (node === owner ? 17 : 8) * MB);
    expect((await importInto(cluster, source)).counts.copied).to.equal(1001);
    for (const node of cluster.primaries) await leaveRoom(node, MB);
    await fingerprintOf(cluster);
    expect(await size()).to.equal(1001);
    await leaveRoom(owner, 500 * KB);
    await expectError('no-room', fingerprintOf(cluster));
  });

  for (const [who, rules] of [
    ['the documented user', () => [...documentedRules('import-source'), '+eval', '+unlink']],
    ['a user without scripts', () => ['~*', '+@all', '-@scripting']],
  ] as const) {
    it(`empties a source that is over its limit, as ${who}`, async () => {
      await put(...strings(20, KB), ...largeContent().slice(0, 3));
      const access = await userWith(...rules());
      onCleanup(await exhaustMemory(source));
      const { counts, problems } = await importInto(cluster, source, { move: true, access });
      expect(problems).to.eql([]);
      expect([counts.deleted, await size(cluster.replicas), await size([source])]).to.eql([
        22, 22, 0,
      ]);
    });

    it(`leaves a large key that changes on such a source, as ${who}`, async () => {
      await put(...largeContent().slice(1, 2));
      const access = await userWith(...rules());
      onCleanup(await exhaustMemory(source));
      const from = await interceptSource(/RENAMENX|UNLINK\r\n\$10\r\nlarge|sha1hex/, () =>
        source.call('LPOP', 'large:list'),
      );
      const { counts } = await importInto(cluster, source, { move: true, access, from });
      expect(counts).to.include({ deleted: 0, problems: 1 });
      expect([await source.number('LLEN', 'large:list'), await size([source])]).to.eql([89, 1]);
    });
  }

  it('moves keys that expire without scripts or exact times, as on Redis 6', async () => {
    await put(...times(20, (n): Command => ['SET', n, n, 'EX', 1000]));
    const rules = documentedRules('import-source');
    const isExact = (await source.connection.callIfAvailable('PEXPIRETIME', 0)) !== undefined;
    const access = await userWith(...rules, '+unlink', ...(isExact ? ['-pexpiretime'] : []));
    const relay = await startRelay(source.server.address);
    relay.onRequest = async (chunk) => {
      if (chunk.includes('\nWATCH\r\n$1\r\n7')) await put(['EXPIRE', 7, 2000]);
    };
    // As if up to a tenth of a second passed between TIME and PTTL.
    relay.onReply = (chunk) => {
      const time = /\$10\r\n\d{10}\r\n\$6\r\n\d/.exec(chunk.toString('latin1'));
      if (time) chunk.write('00', time.index + time[0].length);
    };
    const from = [relay.address];
    const { counts, problems } = await importInto(cluster, source, { move: true, access, from });
    expect([counts.deleted, problems.map(({ name }) => name)]).to.eql([19, ['"7"']]);
  });

  it('keeps expiry times to the millisecond where it can read only the time left', async function () {
    // The test itself needs the command to read the result.
    if ((await source.connection.callIfAvailable('PEXPIRETIME', 0)) === undefined) this.skip();
    const [names, at] = [times(2000, (n) => `{one}${n}`), 4102444800000];
    await put(...names.map((name): Command => ['SET', name, 'v', 'PXAT', at]));
    const access = await userWith(...documentedRules('import-source'), '-pexpiretime');
    await importInto(cluster, source, { access });
    const { connection } = await cluster.ownerOf(keySlot('one'));
    const found = await connection.batch(names.map((name) => ['PEXPIRETIME', name]));
    expect([...new Set(found)]).to.eql([at]);
  });

  it('moves streams without scripts, but not one whose consumers went on', async () => {
    const access = await userWith(...documentedRules('import-source'), '+unlink');
    await put(['XADD', 'quiet', '1-1', 'n', 1], ['XGROUP', 'CREATE', 'quiet', 'readers', 0]);
    expect((await importInto(cluster, source, { move: true, access })).counts.deleted).to.equal(1);
    await put(['XADD', 'busy', '1-1', 'n', 1], ['XGROUP', 'CREATE', 'busy', 'readers', 0]);
    const read = () => put(['XGROUP', 'SETID', 'busy', 'readers', '$']);
    // By then the groups are noted, and the payload is about to be compared.
    const from = await interceptSource(/\$4\r\nDUMP\r\n\$4\r\nbusy/, read, 2);
    const { counts } = await importInto(cluster, source, { move: true, access, from });
    expect(counts).to.include({ deleted: 0, problems: 1 });
  });

  it('sees no change in a key that expires before its deletion, without scripts', async () => {
    const access = await userWith(...documentedRules('import-source'), '+unlink');
    const atGate = () => put(['SET', 'brief', 1, 'PX', 700]);
    const from = await interceptSource(/\nWATCH/, () =>
      eventually(async () => (await source.number('EXISTS', 'brief')) === 0),
    );
    const { counts } = await importInto(cluster, source, { move: true, access, from }, { atGate });
    expect(counts.problems).to.equal(0);
  });

  it('deletes nothing more once a primary has turned sick', async () => {
    await put(...strings(50, KB));
    await set(cluster.primaries[0], { save: '3600 1000000' });
    const atGate = async () => onCleanup(await breakSaving(cluster.primaries[0]));
    const moving = importInto(cluster, source, { move: true }, { atGate });
    expect((await expectError('writes-refused', moving)).message).to.include('snapshot failed');
    expect(await size([source])).to.equal(50);
  });

  it('deletes nothing that a replica has evicted', async () => {
    await put(...strings(300, 10 * KB));
    const [replica] = cluster.replicas;
    const atGate = async () => {
      await set(replica, { 'replica-ignore-maxmemory': 'no' });
      await leaveRoom(replica, 500 * KB);
    };
    await expectError('keys-evicted', importInto(cluster, source, { move: true }, { atGate }));
    expect(await size([source])).to.be.greaterThan(150);
  });

  it('trusts no replica that evicted keys earlier, for a move or for a backup', async () => {
    const own = await startCluster({ shards: 1, replicas: 1 });
    const [replica] = own.replicas;
    await put(...strings(10, 10));
    await importInto(own, source);
    const evicting = { 'replica-ignore-maxmemory': 'no', 'maxmemory-policy': 'allkeys-lru' };
    await reconfigure(replica, { ...evicting, maxmemory: 1 });
    await eventually(async () => (await size([replica])) === 0);
    await replica.call('CONFIG', 'SET', 'maxmemory', 0);
    const errors = await Promise.all([
      expectError('unfit-replica', importInto(own, source, { move: true })),
      expectError('unfit-replica', backUp(own, { folder: tempDir(), fromReplicas: true })),
    ]);
    expect(errors.map(({ kind }) => kind)).to.eql(['refused', 'refused']);
    expect(await size([source])).to.equal(10);
  });

  it('moves a key that takes longer than the idle timeout of both ends', async () => {
    await put(...strings(700, 10), ...largeContent().filter(([, key]) => key === 'large:hash'));
    const accepted = async (node: TestNode) => {
      await eventually(() => node.call('PING'));
      return node;
    };
    for (const node of [source, ...cluster.nodes]) {
      await node.call('CONFIG', 'SET', 'timeout', 1);
      onCleanup(async () => (await accepted(node)).call('CONFIG', 'SET', 'timeout', 0));
    }
    const from = await interceptSource(/HLEN/, async () => {
      // The relay's own connection would fall idle too, so the cluster is held up in its place.
      await Promise.all(cluster.primaries.map((node) => node.call('CLIENT', 'PAUSE', 2500)));
    });
    const { counts } = await importInto(cluster, source, { move: true, from });
    expect(counts).to.include({ copied: 701, deleted: 701, problems: 0 });
  });

  for (const isKnown of [true, false]) {
    it(`stays under an output limit that it ${isKnown ? 'can' : 'cannot'} read`, async () => {
      await put(...strings(300, 10 * KB), ...largeContent());
      await set(source, { 'client-output-buffer-limit': 'normal 524288 0 0' });
      const access = await userWith('~*', '+@all', ...(isKnown ? [] : ['-config']));
      expect((await importInto(cluster, source, { access })).counts.copied).to.equal(306);
      for (const node of cluster.primaries) {
        await set(node, { 'client-output-buffer-limit': 'normal 524288 0 0' });
      }
      expect((await importInto(cluster, source, { access })).counts.identical).to.equal(306);
      await fingerprintOf(cluster);
    });
  }

  const moments = { 'a piece': 'GETRANGE', 'a probe': '*1\r\n$12\r\nHPEXPIRETIME' };
  for (const [moment, words] of Object.entries(moments)) {
    it(`goes on after a hang-up at ${moment}, even with its smallest replies`, async () => {
      await put(...strings(20, 20 * KB));
      await set(source, { 'client-output-buffer-limit': 'normal 32768 0 0' });
      const relay = await startRelay(source.server.address);
      let calls = 0;
      relay.onRequest = (chunk) => !chunk.includes(words) || ++calls > 1;
      const { counts } = await importInto(cluster, source, { from: [relay.address] });
      expect(counts.copied).to.equal(20);
      expect(calls).to.be.above(1);
    });
  }

  it('names the values that are longer than the cluster takes, and moves the rest', async () => {
    const long = () => randomBytes(2 * MB);
    await put(
      ...strings(50, 10),
      ['SET', 'string', long()],
      ['RPUSH', 'list', 'short', long()],
      ['HSET', 'hash', 'field', long()],
      ['XADD', 'stream', '1-1', 'field', long()],
      ['SADD', 'short elements', ...times(40, () => randomBytes(64 * KB))],
    );
    for (const node of cluster.nodes) await set(node, { 'proto-max-bulk-len': MB });
    const { status, plan, counts, problems } = await importInto(cluster, source, { move: true });
    expect(plan.losses.map(({ kind, type }) => `${kind} ${type}`)).to.have.members(
      ['string', 'list', 'hash', 'stream'].map((type) => `over-limit ${type}`),
    );
    expect([status, counts.copied, counts.problems]).to.eql(['incomplete', 51, 4]);
    expect(problems[0].reason).to.include('proto-max-bulk-len');
    expect([await size(), await size([source])]).to.eql([51, 4]);
  });

  it('scans again a source that restarts between two pages', async () => {
    await put(...strings(3000, 10), ['SAVE']);
    const from = await interceptSource(PAGE_OF_THE_COPY, () => source.restart(), 4);
    expect((await importInto(cluster, source, { from })).status).to.equal('done');
    expect(await size()).to.equal(3000);
  });

  it('fails if the source loses its keys by copying an empty primary', async () => {
    await put(...strings(700, 10));
    const empty = await startNode({ standalone: true, config: { 'repl-diskless-sync-delay': 0 } });
    onCleanup(() => source.call('REPLICAOF', 'NO', 'ONE'));
    const from = await interceptSource(PAGE_OF_THE_COPY, async () => {
      await source.call('REPLICAOF', empty.host, empty.port);
      await eventually(async () => (await source.info()).linkUp);
    });
    await expectError('scan-interrupted', importInto(cluster, source, { from }));
  });

  it('fails if the source comes back without its keys', async () => {
    await put(['SAVE'], ...strings(3000, 10));
    const from = await interceptSource(PAGE_OF_THE_COPY, () => source.restart(), 4);
    const { message } = await expectError(
      'scan-interrupted',
      importInto(cluster, source, { from }),
    );
    expect(message).to.include('3,000 keys fewer');
  });
});
