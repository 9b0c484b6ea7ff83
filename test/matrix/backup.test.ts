import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { streamRdb } from '../../src/transfer/rdb-stream.js';
import { isReachable } from '../../src/topology/topology.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { backUp, type InProcess } from '../support/transfer.js';

const KEYS = 100;

describe('a backup of a busy server', () => {
  let cluster: TestCluster;
  let primary: TestNode;
  let replica: TestNode;
  let written = 0;

  before(async () => {
    const config = { rdbcompression: 'no', 'repl-ping-replica-period': 3600, 'repl-timeout': 7200 };
    cluster = await startCluster({ shards: 1, replicas: 1, config });
    [[primary], [replica]] = [cluster.primaries, cluster.replicas];
    await fill(cluster, KEYS);
  });

  /** Changes settings until the test ends. */
  async function set(node: TestNode, settings: Record<string, string | number>) {
    for (const [name, value] of Object.entries(settings)) {
      const [, was] = (await node.call('CONFIG', 'GET', name)) as Buffer[];
      await node.call('CONFIG', 'SET', name, value);
      onCleanup(() => node.call('CONFIG', 'SET', name, was));
    }
  }

  const lasting = (seconds: number) => ({ 'rdb-key-save-delay': (seconds * 1e6) / KEYS });
  const isSaving = (node: TestNode, saving = true) =>
    eventually(async () =>
      expect((await node.info()).fields.get('rdb_bgsave_in_progress')).to.equal(saving ? '1' : '0'),
    );

  async function expectLastWrite(fromReplicas: boolean, options?: InProcess) {
    const [folder, value] = [tempDir(), `acknowledged-${++written}`];
    await primary.call('SET', 'last', value);
    const { shards } = await backUp(cluster, { folder, fromReplicas }, options);
    expect(readFileSync(join(folder, shards[0].file)).includes(value), value).to.equal(true);
  }

  for (const diskless of ['no', 'yes']) {
    for (const fromReplicas of [false, true]) {
      const from = fromReplicas ? 'replica' : 'primary';
      it(`has the last write beside other saves: ${from}, diskless ${diskless}`, async () => {
        const node = fromReplicas ? replica : primary;
        await set(node, { 'repl-diskless-sync': diskless, ...lasting(1) });
        const others = [
          () => backUp(cluster, { folder: tempDir(), fromReplicas }),
          () => node.call('BGSAVE', 'SCHEDULE'),
        ];
        for (const other of others) {
          await isSaving(node, false);
          await Promise.all([other(), isSaving(node).then(() => expectLastWrite(fromReplicas))]);
        }
      });
    }
  }

  it("has the last write beside a replica's sync", async () => {
    await set(primary, { 'repl-diskless-sync': 'no', ...lasting(1) });
    rmSync(join(replica.dir, 'dump.rdb'), { force: true });
    await replica.restart();
    await isSaving(primary);
    await expectLastWrite(false);
    await cluster.becomesHealthy();
  });

  it('makes a primary that has no replica evict nothing for a backlog', async () => {
    const config = { 'repl-backlog-size': '8mb', 'maxmemory-policy': 'allkeys-lru' };
    const alone = await startCluster({ shards: 1, config });
    const [node] = alone.primaries;
    await fill(alone, KEYS);
    const { usedMemory, version } = await node.info();
    await node.call('CONFIG', 'SET', 'maxmemory', usedMemory + 2e6);
    const backingUp = backUp(alone, { folder: tempDir() });
    await (version.startsWith('6.') ? expectError('no-room', backingUp) : backingUp);
    expect(await node.number('DBSIZE')).to.equal(KEYS);
  });

  it('waits for a replica that lags', async () => {
    // A paused replica reads its primary's writes, and applies them later.
    const paused = await replica.connection.pipeline([['CLIENT', 'PAUSE', 1500, 'WRITE']]);
    if (paused[0] instanceof Error) await replica.call('CLIENT', 'PAUSE', 1500);
    await expectLastWrite(true);
  });

  it('outlasts timeout and repl-timeout', async () => {
    onCleanup(() => cluster.becomesHealthy());
    await set(primary, { timeout: 1, 'repl-timeout': 1, ...lasting(3) });
    for (const diskless of ['no', 'yes']) {
      await set(primary, { 'repl-diskless-sync': diskless });
      await expectLastWrite(false);
    }
  });

  it('outlasts the output buffer limit, or names it', async () => {
    const limit = { 'client-output-buffer-limit': 'replica 2mb 0 0' };
    await set(replica, { ...limit, 'repl-diskless-sync': 'no', ...lasting(3) });
    await cluster.becomesHealthy();
    const saving = backUp(cluster, { folder: tempDir(), fromReplicas: true });
    saving.catch(() => undefined);
    await isSaving(replica);
    for (let n = 0; n < 24; n++) await primary.call('SET', 'large', Buffer.alloc(1 << 20));
    if (!(await primary.info()).version.startsWith('6.0.')) return void (await saving);
    const { remedies } = await expectError('node-unreachable', saving);
    expect(remedies.join()).to.include('client-output-buffer-limit');
  });

  it('names repl-timeout when the server drops a stalled transfer', async function () {
    // Redis 6.0 waits for ever.
    if ((await primary.info()).version.startsWith('6.0.')) return this.skip();
    await primary.call('SETRANGE', 'large', 40 << 20, 'x');
    await set(primary, { 'repl-diskless-sync': 'yes', 'repl-timeout': 1 });
    const handle = cluster.open();
    const node = (await handle.observe()).nodes
      .filter(isReachable)
      .find(({ id }) => id === primary.id)!;
    const stream = streamRdb(handle, node, new AbortController().signal);
    await stream.next();
    await isSaving(primary, false);
    const drain = async () => {
      while (!(await stream.next()).done);
    };
    const { remedies } = await expectError('node-unreachable', drain());
    expect(remedies.join()).to.include('repl-timeout');
  });
});
