import { expect } from 'chai';
import { asList, type Command } from '../../src/connection/replies.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { documentedRules, startClusterFor } from '../support/acl.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, makeKeys } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { promote } from '../support/promote.js';
import { startRelay } from '../support/relay.js';
import {
  differingSlots,
  flush,
  SAMPLE_FINGERPRINT,
  sampleContent,
  write,
} from '../support/sample-content.js';
import { makeTls } from '../support/tls.js';
import {
  fingerprintOf,
  hasFunctions,
  importInto,
  largeContent,
  library,
} from '../support/transfer.js';

const largeList = () => largeContent().filter(([, key]) => key === 'large:list');

describe('rct import', () => {
  let cluster: TestCluster;
  let operator: { user: string; password: string };
  let flags: string[];
  let other: TestCluster;
  let source: TestNode;

  before(async () => {
    [{ cluster, access: operator, flags }, other, source] = await Promise.all([
      startClusterFor('import', { shards: 2, replicas: 1 }),
      startCluster({ shards: 3 }),
      startNode({
        standalone: true,
        config: { requirepass: 'source-secret%' },
        access: { password: 'source-secret%' },
      }),
    ]);
  });

  beforeEach(() => Promise.all([flush(cluster), flush(other), source.call('FLUSHALL')]));

  const env = { RCT_FROM_PASSWORD: 'source-secret%' };
  const cli = (code: number, ...more: string[]) =>
    rctExits(code, ['import', cluster.address, '--from', source.address, ...flags, ...more], {
      env,
    });
  const put = (...commands: Command[]) => source.connection.batch(commands);
  const ownerOf = (key: string) => cluster.ownerOf(keySlot(key));
  const get = async (key: string) => (await (await ownerOf(key)).call('GET', key))?.toString();
  const size = async (nodes = cluster.primaries) =>
    (await Promise.all(nodes.map((node) => node.number('DBSIZE')))).reduce((a, b) => a + b);

  async function fillSource(amount: number, valueBytes?: number) {
    const entries = makeKeys(amount, { valueBytes });
    await put(['MSET', ...[...entries].flat()]);
    return entries;
  }

  /** The source, behind a relay that runs `action` before the first request that has these words. */
  async function interceptSource(words: string, action: () => unknown) {
    const relay = await startRelay(source.server.address);
    relay.onRequest = async (chunk) => {
      if (!chunk.includes(words)) return;
      relay.onRequest = undefined;
      await action();
    };
    return [relay.address];
  }

  it('copies every type and binary names, and reports keys in database 1', async () => {
    await put(...sampleContent());
    await source.connect([['SELECT', 1]]).call('SET', 'elsewhere', 1);
    const keys = await source.number('DBSIZE');
    const { stdout, output } = await cli(0, '--yes', '--verbose');
    expect(stdout).to.include(`Copied ${keys} keys`).and.include('1 key in database 1');
    expect(output).not.to.include('secret');
    expect(await size(cluster.replicas)).to.equal(keys);
    expect(await differingSlots(cluster, SAMPLE_FINGERPRINT)).to.be.empty;
    expect(await source.number('DBSIZE')).to.equal(keys);

    await importInto(cluster, source, { database: 1 });
    expect(await get('elsewhere')).to.equal('1');
  });

  it('changes nothing on a dry run or without consent, and says what would be overwritten', async () => {
    await put(['MSET', 'a', 'new', 'b', 'new']);
    await write(cluster, ['SET', 'a', 'old']);
    const dry = await cli(0, '--dry-run', '--move', '--on-conflict', 'replace');
    expect(dry.stdout).to.match(/holds 1 of them, which will be overwritten/);
    const { json } = await cli(3, '--json', '--on-conflict', 'replace');
    expect([json.error.code, json.plan.keys]).to.eql(['no-consent', 2]);
    expect([await get('a'), await size(), await source.number('DBSIZE')]).to.eql(['old', 1, 2]);
  });

  it("never gives the source the cluster's password", async () => {
    const relay = await startRelay(source.server.address);
    let heard = '';
    relay.onRequest = (chunk) => void (heard += chunk);
    const args = ['import', cluster.address, '--from', `127.0.0.1:${relay.address.port}`, '--yes'];
    const { stderr } = await rctExits(4, args, {
      env: { RCT_USER: operator.user, RCT_PASSWORD: operator.password },
    });
    expect(stderr)
      .to.match(/The source .* needs a password/)
      .and.include('--from-password-file');
    expect(heard).to.include('INFO').and.not.include('operator');
  });

  it('reads a source with its own TLS and a user that may not run scripts', async () => {
    const tls = await makeTls();
    const user = `reader on >pw ${documentedRules('import-source').join(' ')}`;
    const secure = await startNode({
      standalone: true,
      access: tls.access,
      config: (address) => ({ ...tls.config(address), user }),
    });
    const content = [...sampleContent(), ...largeList()];
    await secure.connection.batch(content);
    await write(other, ...content);
    const from = ['--from', `redis://reader:pw@${secure.address}`];
    const twins = tls.flags.map((word) => word.replace(/^--/, '--from-'));
    await rctExits(0, ['import', cluster.address, ...from, ...twins, ...flags, '--yes']);
    expect(await differingSlots(cluster, await fingerprintOf(other))).to.be.empty;
  });

  it('refuses, skips or replaces clashing keys as it is told', async () => {
    await put(['MSET', 'value', 'new', 'time', 'same', 'equal', 'same', 'fresh', 'new']);
    await write(
      cluster,
      ['SET', 'value', 'old'],
      ['SETEX', 'time', 999, 'same'],
      ['SET', 'equal', 'same'],
    );
    const error = await expectError('key-conflict', importInto(cluster, source));
    expect(error.kind).to.equal('refused');
    expect(error.message).to.include('"value"').and.include('"time"').and.not.include('"equal"');
    expect(await size()).to.equal(3);

    const skipping = await importInto(cluster, source, { onConflict: 'skip', move: true });
    expect(skipping.counts).to.include({ copied: 1, identical: 1, skipped: 2, deleted: 2 });
    expect([await get('value'), await source.text('GET', 'value')]).to.eql(['old', 'new']);

    await importInto(cluster, source, { onConflict: 'replace' });
    expect(await get('value')).to.equal('new');
    expect(await (await ownerOf('time')).number('TTL', 'time')).to.equal(-1);
  });

  it('stops at a conflict that arises after the plan, and keeps both values', async () => {
    await put(['SET', 'late', 'theirs']);
    const atGate = () => write(cluster, ['SET', 'late', 'ours']);
    const error = await expectError(
      'key-conflict',
      importInto(cluster, source, { move: true }, { atGate }),
    );
    expect(error.kind).to.equal('failed');
    expect([await get('late'), await source.text('GET', 'late')]).to.eql(['ours', 'theirs']);
  });

  it('copies after all a key whose namesake goes before they are compared', async () => {
    await put(['SET', 'brief', 'theirs']);
    const atGate = () => write(cluster, ['SET', 'brief', 'ours']);
    const from = await interceptSource('GETRANGE\r\n', () => write(cluster, ['DEL', 'brief']));
    const { counts } = await importInto(cluster, source, { from, move: true }, { atGate });
    expect(counts).to.include({ copied: 1, identical: 0, deleted: 1 });
    expect(await get('brief')).to.equal('theirs');
  });

  it('sees no conflict and no change in a key that the scan gives twice', async () => {
    await put(['MSET', 'twice', 1, 'other', 2]);
    const relay = await startRelay(source.server.address);
    relay.onReply = (chunk) => {
      if (chunk.includes('other')) chunk.write('twice', chunk.indexOf('other'));
    };
    const from = [relay.address];
    expect((await importInto(cluster, source, { from })).counts).to.include({
      copied: 1,
      identical: 1,
    });
    const { counts } = await importInto(cluster, source, { from, move: true });
    expect(counts).to.include({ deleted: 1, problems: 0 });
  });

  it('does the rest when it is run again after an interruption', async () => {
    const entries = await fillSource(3000);
    const stop = new AbortController();
    const error = await expectError(
      'interrupted',
      importInto(
        cluster,
        source,
        {},
        { signal: stop.signal, onEvent: ({ type }) => type === 'progress' && stop.abort() },
      ),
    );
    expect(error.remedy).to.include('same command again');
    const arrived = await size();
    expect(arrived).to.be.within(1, 2999);
    const { counts } = await importInto(cluster, source);
    expect(counts).to.include({ identical: arrived, copied: 3000 - arrived });
    await expectKeys(cluster, entries);
  });

  it('moves only the matching keys of another cluster, large ones in pieces', async () => {
    await write(other, ...sampleContent(), ...largeContent());
    const [fingerprint, keys] = [await fingerprintOf(other), await size(other.primaries)];
    await Promise.all(cluster.primaries.map((node) => node.call('CONFIG', 'RESETSTAT')));
    const [from] = other.primaries;
    const first = await importInto(cluster, from, { match: '*large*' }, { access: operator });
    expect(first.plan.keys).to.equal(6);
    const renames = (await Promise.all(cluster.primaries.map((node) => node.info()))).map(
      ({ fields }) => Number(/calls=(\d+)/.exec(fields.get('cmdstat_rename') ?? '')?.[1] ?? 0),
    );
    expect(renames[0] + renames[1], 'drafts that were renamed').to.equal(6);
    const stream = await ownerOf('large:stream');
    const [claimed] = asList(
      await stream.call('XPENDING', 'large:stream', 'readers', '-', '+', 9, 'two'),
    );
    expect(asList(claimed)[3]).to.equal(7);

    const { counts } = await importInto(cluster, from, { move: true }, { access: operator });
    expect(counts).to.include({ identical: 6, copied: keys - 6, deleted: keys, problems: 0 });
    expect(await differingSlots(cluster, fingerprint)).to.be.empty;
    expect([await size(other.primaries), await size()]).to.eql([0, keys]);
  });

  it('says so if the source cluster fails over, and does the rest in a second run', async () => {
    const from = await startCluster({ shards: 2, replicas: 1 });
    const entries = await fill(from, 200);
    const move = (atGate?: () => unknown) =>
      importInto(cluster, from.primaries[0], { move: true }, { atGate });
    const { message } = await expectError(
      'primary-changed',
      move(() => promote(from.replicas[0]).then(() => from.becomesHealthy())),
    );
    expect(message).to.include(`${from.primaries[0].address} has failed over`);
    expect((await move()).status).to.equal('done');
    await expectKeys(cluster, entries);
  });

  it('leaves at the source a key whose value or expiry time changed after it was copied', async () => {
    await put(['MSET', 'value', 1, 'time', 1, 'still', 1], ['SETEX', 'expiring', 999, 1]);
    const from = await interceptSource('sha1hex', () =>
      put(['INCR', 'value'], ['EXPIRE', 'time', 999]),
    );
    const { status, counts, problems } = await importInto(cluster, source, { from, move: true });
    expect([status, counts.deleted]).to.eql(['incomplete', 2]);
    expect(problems.map(({ name }) => name)).to.have.members(['"value"', '"time"']);
    expect(await source.text('GET', 'value')).to.equal('2');
  });

  it('neither tears nor deletes a large key that changes while it is read', async () => {
    await put(...largeList());
    const from = await interceptSource('\r\nLRANGE\r\n', () =>
      put(['LSET', 'large:list', 0, 'changed']),
    );
    await importInto(cluster, source, { from });
    expect(await (await ownerOf('large:list')).text('LINDEX', 'large:list', 0)).to.equal('changed');

    const late = await interceptSource('\r\nMULTI\r\n', () => put(['RPUSH', 'large:list', 'more']));
    const { counts } = await importInto(cluster, source, { from: late, move: true });
    expect(counts).to.include({ deleted: 0, problems: 1 });
    expect(await source.number('LLEN', 'large:list')).to.equal(91);
  });

  it('leaves at the source a large stream whose consumers went on after it was copied', async () => {
    await put(...largeContent().filter((command) => command.includes('large:stream')));
    const from = await interceptSource('\r\nMULTI\r\n', () =>
      put(['XACK', 'large:stream', 'readers', '7-1']),
    );
    const { counts } = await importInto(cluster, source, { from, move: true });
    expect(counts).to.include({ deleted: 0, problems: 1 });
  });

  it('shows no half of a large key, and leaves none when it is stopped', async () => {
    await put(...largeList());
    const [owner, stop] = [await ownerOf('large:list'), new AbortController()];
    let seen: string[] = [];
    const from = await interceptSource('\r\n16\r\n', async () => {
      seen = asList(await owner.call('KEYS', '*')).map(String);
      stop.abort();
    });
    await expectError(
      'interrupted',
      importInto(cluster, source, { from }, { signal: stop.signal }),
    );
    expect(seen.join()).to.match(/^rct-draft:[^,]+$/);
    expect(await size()).to.equal(0);
  });

  it('deletes nothing that a replica of the cluster has not got', async () => {
    await put(['SET', 'key', 1]);
    const { id } = await ownerOf('key');
    const replica = cluster.replicas[cluster.primaries.findIndex((node) => node.id === id)];
    const atGate = () => replica.freeze();
    const options = { atGate, access: { timeoutMs: 2000 } };
    await expectError(
      'node-unreachable',
      importInto(cluster, source, { move: true }, options),
    ).finally(() => replica.thaw());
    expect([await get('key'), await source.number('DBSIZE')]).to.eql(['1', 1]);
  });

  it('refuses where there is no room, and stops if keys are evicted all the same', async () => {
    await fillSource(3000, 2000);
    const [node] = other.primaries;
    await fill(other, 3000, { valueBytes: 500 });
    const limit = async () => {
      await node.call('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-random');
      await node.call('CONFIG', 'SET', 'maxmemory', (await node.info()).usedMemory - 100_000);
    };
    onCleanup(() => node.call('CONFIG', 'SET', 'maxmemory', 0));
    const evicting = importInto(other, source, { onConflict: 'replace' }, { atGate: limit });
    const { details } = await expectError('keys-evicted', evicting);
    expect(details.counts).to.have.property('evictedInCluster').that.is.above(0);
    await flush(other);
    await expectError('no-room', importInto(other, source));
    expect(await size(other.primaries)).to.equal(0);
  });

  it('refuses the cluster itself, a replica of it, and a move from a replica', async () => {
    await expectError('same-cluster', importInto(cluster, cluster.replicas[0], { move: true }));
    const follower = await startNode({ standalone: true });
    await follower.call('REPLICAOF', other.primaries[0].host, other.primaries[0].port);
    await eventually(async () => (await follower.info()).linkUp);
    await expectError('same-cluster', importInto(other, follower));
    await expectError('source-is-replica', importInto(cluster, follower, { move: true }));
    // This primary wants a password, so the sync never ends.
    await follower.call('REPLICAOF', source.host, source.port);
    await expectError('source-not-ready', importInto(cluster, follower));
  });

  it('warns if the clock of any primary is ahead, as that one would drop keys', async () => {
    const relay = await startRelay(other.primaries[2].server.address);
    relay.onReply = (chunk) => {
      const time = /\*2\r\n\$10\r\n(?=\d{10}\r\n)|server_time_usec:/.exec(chunk.toString('latin1'));
      if (time) chunk.write('9', time.index + time[0].length);
    };
    const { plan } = await importInto(other, source, {}, { access: { map: [relay.rule] } });
    expect(plan.warnings.join()).to.match(/The clocks of .* differ/);
  });

  it('loads functions on every primary, under the same conflict rule', async function () {
    if (!(await hasFunctions(source))) this.skip();
    onCleanup(() => source.call('FUNCTION', 'FLUSH'));
    await put(['FUNCTION', 'LOAD', library('lib', 1)]);
    expect((await importInto(other, source)).libraries).to.eql(['lib']);
    await put(['FUNCTION', 'LOAD', 'REPLACE', library('lib', 2)]);
    const results = () =>
      Promise.all(other.primaries.map((node) => node.number('FCALL', 'lib_f', 0)));
    await expectError('functions-differ', importInto(other, source));
    await importInto(other, source, { onConflict: 'skip' });
    expect(await results()).to.eql([1, 1, 1]);
    await importInto(other, source, { onConflict: 'replace' });
    expect(await results()).to.eql([2, 2, 2]);
  });
});
