import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { sessionOf } from '../../src/cluster/session.js';
import { openBackup, verifyChecksum } from '../../src/formats/backup-reader.js';
import { isReachable } from '../../src/topology/topology.js';
import { streamFreshRdb } from '../../src/transfer/rdb-fresh.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import type { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import { startRelay, type Tap } from '../support/relay.js';
import { startCluster } from '../support/cluster.js';
import { makeTls } from '../support/tls.js';
import { backUp } from '../support/transfer.js';

const contentOf = (folder: string) =>
  Object.fromEntries(
    readdirSync(folder)
      .filter((name) => !name.startsWith('.'))
      .map((name) => [name, readFileSync(join(folder, name), 'latin1')]),
  );

describe('rct backup', () => {
  let cluster: TestCluster;
  let secure: TestCluster;
  let flags: string[];
  let tlsFlags: string[];

  before(async () => {
    const tls = await makeTls();
    [cluster, { cluster: secure, flags: tlsFlags }] = await Promise.all([
      startCluster({ shards: 2 }),
      startClusterFor('backup', { shards: 2, replicas: 1, config: tls.config, access: tls.access }),
    ]);
    flags = [...tlsFlags, ...tls.flags];
    // One shard announces a length, and the other ends with a mark.
    for (const { primaries } of [cluster, secure]) {
      await primaries[0].call('CONFIG', 'SET', 'repl-diskless-sync', 'no');
      await primaries[1].call('CONFIG', 'SET', 'repl-diskless-sync', 'yes');
    }
    await Promise.all([fill(cluster, 2000), fill(secure, 2000)]);
  });

  /** A relay before the first primary, whose tap sees the reply that begins its RDB. */
  async function atSnapshot(tap: Tap) {
    const relay = await startRelay(cluster.primaries[0].server.address);
    relay.onReply = (chunk) =>
      /(REDIS|VALKEY)0\d\d/.test(chunk.toString('latin1')) ? tap(chunk) : true;
    return relay;
  }

  it("saves both framings over TLS, under redis-cli's names, with no secret", async () => {
    const folder = join(tempDir(), 'new', 'folder');
    const { json } = await rctExits(0, ['backup', secure.address, folder, ...flags, '--json']);
    expect(json.keys).to.equal(2000);
    const names = secure.primaries.map(
      ({ host, port, id }) => `redis-node-${host}-${port}-${id}.rdb`,
    );
    expect(readdirSync(folder)).to.have.members([...names, 'manifest.json', 'nodes.json']);
    const content = contentOf(folder);
    // An RDB ends with the byte 255 and a checksum of eight bytes.
    for (const name of names) expect(content[name]).to.match(/^(REDIS|VALKEY)[^]*\xff[^]{8}$/);
    expect(Object.values(content).join()).not.to.include('secret');
    expect(statSync(join(folder, names[0])).mode & 0o077).to.equal(0);
    expect(JSON.parse(content['nodes.json'])).to.have.length(4);
    for (const file of (await openBackup(folder)).files)
      await verifyChecksum(file, () => undefined);
  });

  it('takes the snapshots from replicas, and refuses where there are none', async () => {
    const { shards, keys } = await backUp(secure, { folder: tempDir(), fromReplicas: true });
    expect(shards.map(({ takenFrom }) => takenFrom)).to.eql(
      secure.replicas.map((node) => node.address),
    );
    expect(keys).to.equal(2000);
    await expectError('no-replica', backUp(cluster, { folder: tempDir(), fromReplicas: true }));
  });

  it('leaves an earlier backup as it was when the stream breaks, stalls or is stopped', async () => {
    const folder = tempDir();
    await backUp(cluster, { folder });
    const earlier = contentOf(folder);
    const stop = new AbortController();
    const never = () => new Promise<void>(() => undefined);
    const cases: [string, Tap, number?][] = [
      ['node-unreachable', () => false],
      ['node-unreachable', never, 1500],
      ['interrupted', () => (stop.abort(), never())],
    ];
    for (const [code, tap, timeoutMs = 60_000] of cases) {
      const access = { map: [(await atSnapshot(tap)).rule], timeoutMs };
      const error = await expectError(
        code,
        backUp(cluster, { folder }, { access, signal: stop.signal }),
      );
      expect(error.message).to.include('No backup was made');
      expect(readdirSync(folder)).to.have.members(Object.keys(earlier));
      expect(contentOf(folder)).to.eql(earlier);
    }
  });

  it('leaves nothing that looks like a backup when it is killed, and tidies up next time', async () => {
    const folder = tempDir();
    const relay = await atSnapshot(() => (run.kill('SIGKILL'), false));
    const run = startRct(['backup', cluster.address, folder, '--map', relay.flag]);
    await run.done;
    expect(contentOf(folder)).to.eql({});
    const [partial] = readdirSync(folder);
    for (const place of [folder, join(folder, partial)])
      await expectError('bad-backup', openBackup(place));
    await backUp(cluster, { folder });
    expect(readdirSync(folder)).to.have.length(4).and.not.include(partial);
  });

  it("replaces its own cluster's backup, but not another's, and needs a folder", async () => {
    const folder = tempDir();
    await backUp(cluster, { folder });
    await fill(cluster, 10, { prefix: 'more' });
    await backUp(cluster, { folder });
    await expectError('folder-in-use', backUp(secure, { folder }));
    expect((await openBackup(folder)).files.reduce((sum, { keys }) => sum + keys!, 0)).to.equal(
      2010,
    );
    writeFileSync(join(folder, 'file'), '');
    await expectError('cannot-write', backUp(cluster, { folder: join(folder, 'file') }));
  });

  it('does not join the save of a backup that began before the last write', async () => {
    const alone = await startCluster({ shards: 1, config: { 'repl-diskless-sync': 'no' } });
    const [node] = alone.primaries;
    await node.call('SET', 'key', 'early');
    await node.call('CONFIG', 'SET', 'rdb-key-save-delay', 2e6);
    const earlier = backUp(alone, { folder: tempDir() });
    await eventually(async () => (await node.info()).fields.get('rdb_bgsave_in_progress') === '1');
    await node.call('SET', 'key', 'late');
    await node.call('CONFIG', 'SET', 'rdb-key-save-delay', 0);
    const folder = tempDir();
    const [{ shards }] = await Promise.all([backUp(alone, { folder }), earlier]);
    expect(contentOf(folder)[shards[0].file]).to.include('late');
  });

  it('takes no snapshot from a node that has restarted since the backup began', async () => {
    const alone = await startCluster({ shards: 1 });
    const handle = alone.open();
    const [node] = (await handle.observe()).nodes.filter(isReachable);
    await alone.primaries[0].restart();
    const stream = streamFreshRdb(node, node.report.info, sessionOf(handle));
    await expectError('stale-snapshot', buffer(stream));
  });

  it('refuses while a slot is open or a shard is missing', async () => {
    const [first, second] = cluster.primaries;
    await first.call('CLUSTER', 'SETSLOT', 5, 'MIGRATING', second.id);
    await expectError('open-slot', backUp(cluster, { folder: tempDir() }));
    await first.call('CLUSTER', 'SETSLOT', 5, 'STABLE');
    second.freeze();
    onCleanup(() => second.thaw());
    const access = { connectTimeoutMs: 1500 };
    await expectError('shard-missing', backUp(cluster, { folder: tempDir() }, { access }));
  });

  it('fails if a slot moves meanwhile', async () => {
    const [first, second] = cluster.primaries;
    let slot = 0;
    while ((await first.number('CLUSTER', 'COUNTKEYSINSLOT', slot)) > 0) slot++;
    const relay = await atSnapshot(async () => {
      await second.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', first.id);
      for (const node of [second, first])
        await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', second.id);
    });
    const folder = tempDir();
    await expectError(
      'slots-moved',
      backUp(cluster, { folder }, { access: { map: [relay.rule] } }),
    );
    expect(readdirSync(folder)).to.be.empty;
  });
});
