import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { hasFieldExpiry } from '../../src/keyspace/read-value.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { startCluster, type ChangeOptions, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { tagOf } from '../support/keys.js';
import { withBoxModule } from '../support/module.js';
import { moveRange } from '../support/moves.js';
import { startNode, type TestNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { differingSlots, flush, verifyIn } from '../support/sample-content.js';
import { reconfigure } from '../support/sickness.js';
import { fingerprintOf, importInto } from '../support/transfer.js';

const series = (amount: number) => Array.from({ length: amount }, (_, n) => n);
const fixture = (name: string) => fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));
const PFADD: Command = ['PFADD', 'visitors', ...series(300)];
const vectors = (names: number[]) =>
  names.map((n): Command => ['VADD', 'v', 'VALUES', 3, n, n % 7, 1.5, `e${n}`]);

describe('equal content', () => {
  let cluster: TestCluster;
  let [source, target]: TestNode[] = [];

  before(async () => {
    [source, cluster] = await Promise.all([
      startNode({ standalone: true }),
      startCluster({ shards: 1 }),
    ]);
    [target] = cluster.primaries;
  });
  beforeEach(() => Promise.all([flush(cluster), source.call('FLUSHALL')]));

  /** Moves, and runs each action once, before the first request to the source that has its word. */
  async function moveWhile(actions: Record<string, () => unknown>, from = source, to = cluster) {
    const relay = await startRelay(from.server.address);
    const waiting = Object.entries(actions);
    relay.onRequest = async (request) => {
      if (waiting.length > 0 && request.includes(waiting[0][0])) await waiting.shift()![1]();
    };
    const result = await importInto(to, from, { move: true, from: [relay.address] });
    expect(waiting, 'actions that never ran').to.eql([]);
    return result;
  }

  /** The same content, in a hash table where it was compact. */
  const reencode = () =>
    source.connection.batch([
      ['HSET', 'h', 'long', 'x'.repeat(100)],
      ['HDEL', 'h', 'long'],
    ]);

  it('is moved though clients read it, which rehashes tables and caches counts', async () => {
    const fields = (n: number) => series(5 + (n % 40)).flatMap((f) => [f, `${f}`.padEnd(99, 'x')]);
    await source.connection.batch(series(80).map((n) => ['HSET', n, ...fields(n)]));
    await source.connection.batch([PFADD, ['HSET', 'h', 'a', 1]]);
    const reads = series(80 * 30).map((n): Command => ['HGET', n % 80, 1]);
    const { counts, problems } = await moveWhile({
      sha1hex: () =>
        Promise.all([source.connection.batch([...reads, ['PFCOUNT', 'visitors']]), reencode()]),
    });
    expect(problems).to.eql([]);
    expect([counts.deleted, await source.number('DBSIZE')]).to.eql([82, 0]);
  });

  it('stays at the source if it is written between the comparison and the deletion', async () => {
    await source.call('HSET', 'h', 'a', 1);
    const { problems } = await moveWhile({
      sha1hex: reencode,
      '\r\nMULTI\r\n': () => source.call('HSET', 'h', 'a', 2),
    });
    expect(problems[0].reason).to.include('changed at the source');
    expect(await source.text('HGET', 'h', 'a')).to.equal('2');
  });

  it('is not what differs in one register, delivery or millisecond', async () => {
    await source.connection.batch([
      PFADD,
      ['SET', 'timed', 1],
      ['PEXPIREAT', 'timed', 4102444800000],
      ['XADD', 's', '1-1', 'a', 1],
      ['XGROUP', 'CREATE', 's', 'g', 0],
      ['XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', 's', '>'],
    ]);
    const { counts } = await moveWhile({
      sha1hex: () =>
        source.connection.batch([
          ['PFADD', 'visitors', 'new'],
          ['PEXPIREAT', 'timed', 4102444800001],
          ['XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', 's', 0],
        ]),
    });
    expect(counts).to.include({ deleted: 0, problems: 3 });
  });

  const GROUP_WRITES: Command[] = [
    ['XACK', 's', 'g', '1-1'],
    ['XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', 's', '>'],
    ['XCLAIM', 's', 'g', 'c', 0, '1-1'],
    ['XGROUP', 'CREATE', 's', 'other', 0],
  ];

  it('is not a large stream whose groups moved on, which no watch sees', async () => {
    onCleanup(() => source.call('CONFIG', 'SET', 'maxmemory', 0));
    const cases = [...GROUP_WRITES, undefined].map((write) => ({ write, maxmemory: 0 }));
    // A source that is full is emptied in another way.
    cases.push({ write: GROUP_WRITES[0], maxmemory: 1 }, { write: undefined, maxmemory: 1 });
    for (const { write, maxmemory } of cases) {
      await source.call('CONFIG', 'SET', 'maxmemory', 0);
      await Promise.all([flush(cluster), source.call('FLUSHALL')]);
      await source.connection.batch([
        ...series(5).map((n): Command => ['XADD', 's', `${n + 1}-1`, 'a', Buffer.alloc(2 ** 20)]),
        ['XGROUP', 'CREATE', 's', 'g', 0],
        ['XREADGROUP', 'GROUP', 'g', 'c', 'COUNT', 2, 'STREAMS', 's', '>'],
      ]);
      await source.call('CONFIG', 'SET', 'maxmemory', maxmemory);
      const relay = await startRelay(source.server.address);
      let late = write;
      relay.onRequest = async (request) => {
        if (!late || !request.includes('UNLINK') || !(await target.number('EXISTS', 's'))) return;
        await source.call(...late);
        late = undefined;
      };
      const { counts } = await importInto(cluster, source, { move: true, from: [relay.address] });
      expect(counts, `${write}`).to.include({ copied: 1, deleted: write ? 0 : 1 });
    }
  });

  it('is not a stream that has forgotten which messages it took', async function () {
    const add = ['XADD', 's', 'IDMP', 'producer', 'message', '*', 'a', 1] as const;
    if ((await source.connection.callIfAvailable('XCFGSET', 's').catch(() => 1)) === undefined) {
      this.skip();
    }
    await target.call('XADD', 's', await source.text(...add), 'a', 1);
    await expectError('key-conflict', importInto(cluster, source, { move: true }));
    await importInto(cluster, source, { onConflict: 'replace' });
    expect((await importInto(cluster, source, { move: true })).counts.deleted).to.equal(1);
  });

  it('is no conflict while fields expire, unless their times differ', async function () {
    if (!(await hasFieldExpiry(source.connection))) this.skip();
    const start = Date.now();
    await source.connection.batch([
      ['HSET', 'h', ...series(4000).flatMap((n) => [n, n])],
      ...series(3999).map((n): Command => ['HPEXPIREAT', 'h', start + 2 * n, 'FIELDS', 1, n]),
      ['HPEXPIREAT', 'h', 4102444800000, 'FIELDS', 1, 3999],
    ]);
    await importInto(cluster, source);
    expect((await importInto(cluster, source)).counts.identical).to.equal(1);
    await source.call('HPEXPIREAT', 'h', 4102444800001, 'FIELDS', 1, 3999);
    await expectError('key-conflict', importInto(cluster, source));
  });

  describe('of a hash whose fields expire', () => {
    before(async function () {
      if (!(await hasFieldExpiry(source.connection))) this.skip();
    });

    it('has not changed if its last field expires before the deletion', async () => {
      await source.call('HSET', 'h', 'a', 1);
      const { counts } = await moveWhile({
        'local reply, large': () => source.call('HPEXPIRE', 'h', 700, 'FIELDS', 1, 'a'),
        sha1hex: () => eventually(async () => (await source.call('HGET', 'h', 'a')) === null),
      });
      expect(counts.problems).to.equal(0);
    });

    /** Values of 300 KB then go in pieces, and have no way round that. */
    const inPieces = { 'client-output-buffer-limit': 'normal 256kb 0 0' };
    const large = (key: string): Command => [
      'HSET',
      key,
      ...series(300).flatMap((n) => [n, randomBytes(1000)]),
    ];

    it('is copied in pieces while fields expire, but not while they are written', async () => {
      onCleanup(await reconfigure(source, inPieces));
      await source.connection.batch([large('h'), ['HEXPIRE', 'h', 9000, 'FIELDS', 1, 299]]);
      let field = 0;
      const relay = await startRelay(source.server.address);
      const importWhile = async (disturb: () => Promise<unknown>) => {
        relay.onRequest = async (request) => void (request.includes('HLEN') && (await disturb()));
        return (await importInto(cluster, source, { from: [relay.address] })).counts;
      };
      const writing = await importWhile(() => source.call('HSET', 'h', field++, 'new'));
      expect(writing).to.include({ copied: 0, problems: 1 });

      const start = Date.now() + 300;
      await source.connection.batch(
        series(250).map((n): Command => ['HPEXPIREAT', 'h', start + 100 * n, 'FIELDS', 1, n]),
      );
      const expiring = await importWhile(async () => {
        const now = await source.number('HLEN', 'h');
        await eventually(async () => (await source.number('HLEN', 'h')) < now);
      });
      expect(expiring).to.include({ copied: 1, problems: 0 });
    });

    it('leaves out fields that have expired and are still stored', async () => {
      const slow = await startCluster({ shards: 1, config: { 'enable-debug-command': 'yes' } });
      const [node] = slow.primaries;
      await node.connection.batch([['DEBUG', 'SET-ACTIVE-EXPIRE', 0], large('some')]);
      const expire = (key: string, amount: number, ms: number) =>
        node.call('HPEXPIRE', key, ms, 'FIELDS', amount, ...series(amount));
      await expire('some', 5, 1);
      const saved = await fingerprintOf(slow);
      await node.call(...large('all'));
      await expire('all', 300, 1);
      expect(await differingSlots(slow, saved)).to.eql([]);
      await reconfigure(node, inPieces);
      const { counts } = await importInto(cluster, node);
      expect(counts).to.include({ copied: 1, problems: 0 });
      expect(await target.number('HLEN', 'some')).to.equal(295);
    });
  });

  it('is a HyperLogLog in either encoding, counted or not', async () => {
    await Promise.all([source.call(...PFADD), target.call(...PFADD)]);
    const saved = await fingerprintOf(cluster);
    await target.connection.batch([
      ['PFDEBUG', 'TODENSE', 'visitors'],
      ['PFCOUNT', 'visitors'],
    ]);
    expect(await differingSlots(cluster, saved)).to.eql([]);
    expect((await importInto(cluster, source)).counts.identical).to.equal(1);
    await target.call('PFADD', 'visitors', 'new');
    expect(await differingSlots(cluster, saved)).to.eql([keySlot('visitors')]);
  });

  it('matches the fingerprints that each version saved of a HyperLogLog', async () => {
    await target.call(...PFADD);
    await target.call('PFCOUNT', 'visitors');
    for (const name of ['hyperloglog-v1.fingerprint', 'hyperloglog-v2.fingerprint']) {
      expect(await differingSlots(cluster, fixture(name)), name).to.eql([]);
    }
  });

  describe('of a vector set', () => {
    beforeEach(async function () {
      if ((await source.connection.callIfAvailable('VCARD', 'v')) === undefined) this.skip();
      await source.connection.batch(vectors(series(50)));
      await target.connection.batch(vectors(series(50).toReversed()));
    });

    it('is its names, vectors and attributes', async () => {
      expect((await importInto(cluster, source)).counts.identical).to.equal(1);
      expect(await differingSlots(cluster, fixture('vectors-v2.fingerprint'))).to.eql([]);
      const changes: Command[] = [
        ['VSETATTR', 'v', 'e49', '{"a":1}'],
        ['VADD', 'v', 'VALUES', 3, 1, 2, 3, 'e9'],
        ['VADD', 'v', 'VALUES', 3, 2, 2, 3, 'e1'],
        ['VREM', 'v', 'e0'],
      ];
      for (const change of changes) {
        await importInto(cluster, source, { onConflict: 'replace' });
        await target.call(...change);
        await expectError('key-conflict', importInto(cluster, source));
        expect(await differingSlots(cluster, fixture('vectors-v2.fingerprint'))).to.have.length(1);
      }
    });

    it('is its payload for a user who may not read vectors, who is told so', async () => {
      await target.call('ACL', 'SETUSER', 'blind', 'on', '>pw', '~*', '+@all', '-vemb');
      const access = { user: 'blind', password: 'pw' };
      const error = await expectError('key-conflict', importInto(cluster, source, {}, { access }));
      expect(error.message).to.include('cannot compare vectorset');
      const save = join(tempDir(), 'fingerprint');
      await verifyIn(cluster, { save }, access);
      expect(readFileSync(save, 'utf8')).to.match(/^rct-fingerprint 1\n/);
      expect(await differingSlots(cluster, save, access)).to.eql([]);
      expect(await differingSlots(cluster, save)).to.eql([]);
    });
  });

  it('is not saved when a move finds it on both sides, unless the user cannot tell', async () => {
    const { cluster: pair, access } = await startClusterFor('reshard', { shards: 2 });
    const [a, b] = pair.primaries;
    const [table, encoded, other] = ['table', 'encoded', 'other'].map((name) => tagOf(0) + name);
    const members = series(600).map((n) => `m${n}`);
    await a.connection.batch([
      ['SADD', table, ...members],
      ['SADD', encoded, 1],
      ['SADD', other, 1],
    ]);
    const savedByMove = async (from: TestNode, to: TestNode, options: ChangeOptions) => {
      const twins: Command[] = [
        ['SADD', table, ...members],
        ['SADD', encoded, 1, 'text'],
        ['SREM', encoded, 'text'],
        ['SADD', other, 2],
      ];
      await to.call('CLUSTER', 'SETSLOT', 0, 'IMPORTING', from.id);
      await to.connection.batch(twins.flatMap((command): Command[] => [['ASKING'], command]));
      const { rescueFiles } = await moveRange(pair, '0', to, options);
      const saved = readFileSync(rescueFiles[0], 'utf8');
      return [table, encoded, other].filter((key) => saved.includes(key));
    };
    expect(await savedByMove(a, b, {})).to.eql([other]);
    expect(await savedByMove(b, a, { access })).to.eql([encoded, other]);
  });

  it('cannot be told for the type of a module, which is named', async function () {
    needsProgram(this, 'cc');
    const config = withBoxModule();
    const [from, to] = await Promise.all([
      startNode({ standalone: true, config }),
      startCluster({ shards: 1, config }),
    ]);
    await from.call('BOX.SET', 'box', 1);
    await importInto(to, from);
    expect((await importInto(to, from)).counts.identical).to.equal(1);
    const { problems } = await moveWhile(
      { sha1hex: () => from.call('BOX.SET', 'box', 2) },
      from,
      to,
    );
    expect(problems[0].reason).to.include('cannot compare the type rct-a-box');
    const error = await expectError('key-conflict', importInto(to, from));
    expect(error.message).to.include('cannot compare rct-a-box');
  });
});
