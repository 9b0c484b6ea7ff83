import { expect } from 'chai';
import { asBytes, asMap, type Command } from '../../src/connection/replies.js';
import { hasFieldExpiry } from '../../src/keyspace/read-value.js';
import { hasIdempotence, readsDumpsOf } from '../../src/topology/server-traits.js';
import { restoreFrom } from '../../src/transfer/restore.js';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { rctExits } from '../support/cli.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { withBoxModule } from '../support/module.js';
import { startNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { withSearchModule } from '../support/search.js';
import { flush } from '../support/sample-content.js';
import { reconfigure } from '../support/sickness.js';
import { describeStream, writeStreams } from '../support/streams.js';
import { backUp, importInto, transferInto } from '../support/transfer.js';

// Counters that no command can set, and that a copy in pieces mends.
const INCONSISTENT = ['last ID lowered', 'last ID reset', 'low counter'];

describe('whole values across servers', () => {
  let clusters: TestCluster[];
  let pairs: TestCluster[][];

  before(async () => {
    const programs = [undefined, undefined, process.env.RCT_OTHER_SERVER];
    clusters = await Promise.all(programs.map((program) => startCluster({ shards: 1, program })));
    const [here, twin, there] = clusters;
    pairs = [
      [here, twin],
      [here, there],
      [there, here],
    ];
  });

  async function eachPair(test: (from: TestCluster, to: TestCluster) => Promise<void>) {
    for (const [from, to] of pairs) {
      await Promise.all(clusters.map(flush));
      await test(from, to);
    }
  }

  async function expectStreamsAfter(
    from: TestCluster,
    to: TestCluster,
    large: boolean,
    copy: () => Promise<{ problems: unknown }>,
  ) {
    const keys = await writeStreams(from.primaries[0], { large });
    const wanted = await Promise.all(keys.map((key) => describeStream(from.primaries[0], key)));
    expect((await copy()).problems).to.eql([]);
    for (const { content, counters } of wanted) {
      const got = await describeStream(to.primaries[0], content.key);
      expect(got.content).to.eql(content);
      if (counters && got.counters && !INCONSISTENT.includes(content.key)) {
        expect(got.counters).to.eql(counters);
      }
    }
  }

  for (const large of [false, true]) {
    it(`moves ${large ? 'large' : 'small'} streams in every state`, () =>
      eachPair(async (from, to) => {
        const [source] = from.primaries;
        await expectStreamsAfter(from, to, large, () => importInto(to, source, { move: true }));
        expect(await source.number('DBSIZE')).to.equal(0);
      }));
  }

  it('restores streams through a reader that is newer than the cluster', async () => {
    const [here, , there] = clusters;
    await Promise.all(clusters.map(flush));
    const folder = tempDir();
    await expectStreamsAfter(here, there, false, async () => {
      await backUp(here, { folder });
      return transferInto(there, restoreFrom({ folder }));
    });
  });

  it('carries idempotence state, or names it in the plan', async function () {
    if (!hasIdempotence(await clusters[0].primaries[0].info())) this.skip();
    await eachPair(async (from, to) => {
      const [source, target] = [from.primaries[0], to.primaries[0]];
      if (!hasIdempotence(await source.info())) return;
      const message = (key: string): Command => [
        'XADD',
        key,
        'IDMP',
        'shop',
        'order-1',
        '*',
        'n',
        1,
      ];
      const bulk = 'x'.repeat(6 * 1024 * 1024);
      await source.connection.batch([
        ...['large', 'settings', 'plain'].map((key): Command => ['XADD', key, '1-1', 'n', bulk]),
        ...['large', 'settings'].map((key): Command => ['XCFGSET', key, 'IDMP-DURATION', 900]),
      ]);
      const ids = await source.connection.batch([message('small'), message('large')]);
      const { plan, counts } = await importInto(to, source, { move: true });
      expect(counts).to.include({ deleted: 4, problems: 0 });
      if (hasIdempotence(await target.info())) {
        expect(plan.losses).to.eql([]);
        expect(await target.connection.batch([message('small'), message('large')])).to.eql(ids);
        expect(
          asMap(await target.call('XINFO', 'STREAM', 'settings')).get('idmp-duration'),
        ).to.equal(900);
        await source
          .call('XADD', 'twin', 'IDMP', 'shop', 'order-1', '*', 'n', 1)
          .then((id) => target.call('XADD', 'twin', asBytes(id), 'n', 1));
        const forgetful = await importInto(to, source, { move: true, onConflict: 'skip' });
        expect(forgetful.counts).to.include({ deleted: 0, skipped: 1 });
        return;
      }
      expect(plan.losses.flatMap(({ examples }) => examples)).to.have.members([
        '"small"',
        '"large"',
        '"settings"',
      ]);
      expect(plan.warnings.join()).to.include('idempotence');
      const late = await importInto(
        to,
        source,
        { move: true },
        { atGate: () => source.call(...message('late')) },
      );
      expect(late.counts).to.include({ deleted: 0, problems: 1 });
    });
  });

  it('names in the plan the expiring fields and vector sets that stay behind', () =>
    eachPair(async (from, to) => {
      const [source, target] = [from.primaries[0], to.primaries[0]];
      const fields = Array.from({ length: 600 }, (_, n) => n);
      await source.connection.pipeline([
        ['HSET', 'lasting', ...fields],
        ['HSET', 'short', 0, 0],
        ['HSET', 'long', ...fields],
        ['HPEXPIRE', 'short', 9e6, 'FIELDS', 1, 0],
        ['HPEXPIRE', 'long', 9e6, 'FIELDS', 1, 300],
        ['VADD', 'vectors', 'VALUES', 2, 1, 2, 'a'],
      ]);
      const [ours, theirs] = await Promise.all([source.info(), target.info()]);
      const hasFields = await Promise.all(
        [source, target].map((one) => hasFieldExpiry(one.connection)),
      );
      const lost = [
        ...(hasFields[0] && !hasFields[1] ? ['"short"', '"long"'] : []),
        ...(ours.modules.has('vectorset') && !readsDumpsOf(theirs, ours) ? ['"vectors"'] : []),
      ];
      const { plan, problems } = await importInto(to, source, { move: true });
      expect(plan.losses.flatMap(({ examples }) => examples)).to.have.members(lost);
      expect(problems.map(({ name }) => name)).to.have.members(lost);
      expect(await source.number('DBSIZE')).to.equal(lost.length);
      if (!hasFields.every(Boolean)) return;
      expect(await target.call('HPERSIST', 'long', 'FIELDS', 2, 300, 302)).to.eql([1, -1]);
    }));

  it("carries a module's keys to any server that has the module, and names them otherwise", async function () {
    needsProgram(this, 'cc');
    const [config, program] = [withBoxModule(), process.env.RCT_OTHER_SERVER];
    const [source, able] = await Promise.all([
      startNode({ standalone: true, config }),
      startCluster({ shards: 1, config, program }),
    ]);
    await source.call('BOX.SET', 'box', 42);
    for (const unable of clusters.slice(1)) {
      const { plan, counts } = await importInto(unable, source, { move: true });
      expect(plan.losses).to.eql([
        { kind: 'module-type', type: 'rct-a-box', keys: 1, examples: ['"box"'] },
      ]);
      expect(counts).to.include({ deleted: 0, problems: 1 });
    }
    const { plan, counts } = await importInto(able, source, { move: true });
    expect([plan.losses, counts.deleted]).to.eql([[], 1]);
    expect(await able.primaries[0].number('BOX.GET', 'box')).to.equal(42);
  });

  for (const [policy, measure] of [
    ['allkeys-lru', 'IDLETIME'],
    ['volatile-lfu', 'FREQ'],
  ]) {
    it(`carries ${measure} into a cluster with ${policy}`, () =>
      eachPair(async (from, to) => {
        const [source, target] = [from.primaries[0], to.primaries[0]];
        for (const node of [source, target])
          await node.call('CONFIG', 'SET', 'maxmemory-policy', policy);
        await source.connection.batch([
          ['SET', 'string', 1],
          ['SADD', 'set', 1],
          ['XADD', 'stream', '*', 'n', 1],
        ]);
        const expiries = { string: 0, set: 9e6, stream: 9e6 };
        for (const [key, ttl] of Object.entries(expiries)) {
          await source.call(
            'RESTORE',
            key,
            ttl,
            asBytes(await source.call('DUMP', key)),
            'REPLACE',
            measure,
            120,
          );
        }
        expect((await importInto(to, source)).plan.warnings).to.eql([]);
        for (const [key, ttl] of Object.entries(expiries)) {
          expect(await target.number('OBJECT', measure, key), key).to.be.within(118, 180);
          expect((await target.number('PTTL', key)) > 0).to.equal(ttl > 0);
        }
      }));
  }

  it('carries IDLETIME into a cluster that evicts by the last write', async function () {
    const [source, target] = clusters.map(({ primaries }) => primaries[0]);
    if (!hasIdempotence(await source.info())) this.skip();
    for (const node of [source, target]) {
      onCleanup(await reconfigure(node, { 'maxmemory-policy': 'allkeys-lrm' }));
    }
    await Promise.all(clusters.map(flush));
    await source.call('SET', 'old', 1);
    const payload = asBytes(await source.call('DUMP', 'old'));
    await source.call('RESTORE', 'old', 0, payload, 'REPLACE', 'IDLETIME', 120);
    await importInto(clusters[1], source);
    expect(await target.number('OBJECT', 'IDLETIME', 'old')).to.be.at.least(118);
  });

  it('names the search indexes that the cluster lacks', async function () {
    needsProgram(this, 'cc');
    const config = withSearchModule();
    const [source, cluster] = await Promise.all([
      startNode({ standalone: true, config }),
      startCluster({ shards: 1, config }),
    ]);
    await source.connection.batch([
      ['FT.CREATE', 'books'],
      ['FT.CREATE', 'films'],
    ]);
    await cluster.primaries[0].call('FT.CREATE', 'films');
    const { stdout } = await rctExits(0, [
      'import',
      cluster.address,
      '--from',
      source.address,
      '--dry-run',
    ]);
    expect(stdout).to.include('Search indexes').and.include('"books"').and.not.include('films');
  });

  it('warns that an atomic move can drop pending entries', async function () {
    const [node] = clusters[0].primaries;
    if (!(await readJobs(node.connection, (await node.info()).flavor))) this.skip();
    const cluster = await startCluster({ shards: 2 });
    const [source, target] = await Promise.all([0, 16383].map((slot) => cluster.ownerOf(slot)));
    const plan = async () =>
      (
        await rctExits(0, [
          'reshard',
          cluster.address,
          '--to',
          target.address,
          '--range',
          '0',
          '--dry-run',
        ])
      ).stdout;
    expect(await plan()).not.to.include('pending');
    await source.call('XGROUP', 'CREATE', 'b', 'readers', 0, 'MKSTREAM');
    await source.call('XREADGROUP', 'GROUP', 'readers', 'one', 'STREAMS', 'b', '>');
    expect(await plan()).to.include('pending');
  });
});
