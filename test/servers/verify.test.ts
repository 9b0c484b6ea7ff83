import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import type { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { startRelay } from '../support/relay.js';
import {
  differingSlots,
  flush,
  SAMPLE_FINGERPRINT,
  sampleContent,
  verifyIn,
  write,
} from '../support/sample-content.js';

describe('verify', () => {
  let cluster: TestCluster;
  let flags: string[];
  let save: string;
  before(async () => {
    const config = { 'cluster-node-timeout': 120_000 };
    ({ cluster, flags } = await startClusterFor('verify', { shards: 2, replicas: 1, config }));
  });
  beforeEach(async () => {
    save = join(tempDir(), 'fingerprint');
    await flush(cluster);
  });

  it('saves and compares with the documented permissions, and writes nothing', async () => {
    await write(cluster, ...sampleContent());
    const changes = () =>
      Promise.all(
        cluster.primaries.map(async (node) =>
          (await node.info()).fields.get('rdb_changes_since_last_save'),
        ),
      );
    const before = await changes();
    const saved = await rctExits(0, ['verify', cluster.address, '--save', save, ...flags]);
    expect(saved.stdout)
      .to.include('16,384 of 16,384 slots')
      .and.include('2 of 2 replicas')
      .and.include('17 keys');
    expect(await changes()).to.deep.equal(before);

    await write(cluster, ['DEL', 'text']);
    const { json } = await rctExits(1, [
      'verify',
      cluster.address,
      '--against',
      save,
      '--json',
      ...flags,
    ]);
    const slot = keySlot('text');
    expect(json.problems).to.have.length(1);
    expect(json.problems[0]).to.deep.include({ code: 'content-differs', slots: [[slot, slot]] });
    expect(json.compared.differences).to.deep.equal([{ slot, expectedKeys: 1, foundKeys: 0 }]);
  });

  it('saves over an empty file or a fingerprint, and over nothing else', async () => {
    const saveIt = (code: number) =>
      rctExits(code, ['verify', cluster.address, '--save', save, ...flags]);
    writeFileSync(save, 'version: 1\n');
    expect((await saveIt(2)).stderr).to.include('is not a fingerprint');
    expect(readFileSync(save, 'utf8')).to.equal('version: 1\n');
    writeFileSync(save, '');
    await saveIt(0);
    writeFileSync(save, Buffer.from(`\ufeff${readFileSync(save, 'utf8')}`, 'utf16le'));
    await saveIt(0);
  });

  it('gives the sample whatever the encodings and the order of insertion', async () => {
    const limits = [
      'hash-max-ziplist-entries',
      'zset-max-ziplist-entries',
      'set-max-intset-entries',
    ];
    for (const limit of [0, 5000]) {
      await flush(cluster);
      for (const node of cluster.primaries) {
        await node.connection.batch(limits.map((name) => ['CONFIG', 'SET', name, limit]));
      }
      await write(cluster, ...sampleContent(true));
      expect(await differingSlots(cluster, SAMPLE_FINGERPRINT)).to.be.empty;
    }
  });

  it('names exactly the slots of changed keys, for each type and each kind of change', async () => {
    await write(cluster, ...sampleContent());
    const changes: Command[] = [
      ['SET', 'text', 'plaim'],
      ['SETRANGE', 'long', 1_500_000, 'x'],
      ['EXPIRE', 'number', 1000],
      ['PERSIST', 'expiring'],
      ['DEL', 'empty'],
      ['SET', 'new', ''],
      ['RPOPLPUSH', 'list:3', 'list:3'],
      ['LSET', 'list:1500', 1499, 'x'],
      ['SREM', 'set:1500', 700],
      ['DEL', 'set:3'],
      ['RPUSH', 'set:3', 0, 1, 2],
      ['HSET', 'hash:3', 'f0', 'v1', 'f1', 'v0'],
      ['HSET', 'hash:1500', 'f1000', 'x'],
      ['ZADD', 'scores', '0.10000000000000002', 'is 0.1'],
      ['ZINCRBY', 'zset:1500', 1, 'm1499'],
      ['XACK', 'stream', 'readers', '1-19'],
      ['XSETID', 'empty-stream', '5-5'],
    ];
    await write(cluster, ...changes);
    const slots = new Set(changes.map(([, key]) => keySlot(key as string)));
    expect(await differingSlots(cluster, SAMPLE_FINGERPRINT)).to.have.members([...slots]);
  });

  it('excuses keys that have expired, but not one that went early from the same slot', async () => {
    const [soon, late, renewed] = ['soon', 'late', 'renewed'].map((name) => tagOf(7) + name);
    const [node] = cluster.primaries;
    await node.call('SET', late, 1, 'EX', 3600);
    await node.call('SET', renewed, 1, 'PX', 3000);
    await node.call('SET', soon, 1, 'PX', 3000);
    await verifyIn(cluster, { save });
    await node.call('SET', renewed, 1, 'EX', 3600);
    await eventually(async () => (await node.number('EXISTS', soon)) === 0);
    const { ok, compared } = await verifyIn(cluster, { against: save });
    expect({ ok, ...compared }).to.include({ ok: true, keys: 2, savedKeys: 3, expiredKeys: 1 });
    await node.call('DEL', late);
    expect(await differingSlots(cluster, save)).to.deep.equal([7]);
  });

  it('reads large elements a few at a time', async () => {
    await write(cluster, ['RPUSH', 'wide', ...Array(40).fill(Buffer.alloc(400_000))]);
    const ranges: string[] = [];
    const log = (line: string) =>
      void ranges.push(...(/LRANGE wide (.*)/.exec(line)?.slice(1) ?? []));
    await verifyIn(cluster, { save }, { log });
    expect(ranges.slice(0, 3)).to.deep.equal(['0 15', '16 17', '18 19']);
  });

  it('fails for a slot that redirects, and saves nothing', async () => {
    const [source, target] = cluster.primaries;
    await source.call('CLUSTER', 'SETSLOT', 5, 'MIGRATING', target.id);
    onCleanup(() => source.call('CLUSTER', 'SETSLOT', 5, 'STABLE'));
    const { stdout } = await rctExits(1, ['verify', cluster.address, '--save', save, ...flags]);
    expect(stdout)
      .to.include('16,383 of 16,384')
      .and.include(`slot 5: it redirects to ${target.address} with ASK`);
    expect(existsSync(save)).to.equal(false);
  });

  it('keeps no fingerprint if the layout changes during the read', async () => {
    await fill(cluster, 100);
    const [source, target] = cluster.primaries;
    const relay = await startRelay(target.server.address);
    relay.onRequest = async (chunk) => {
      if (chunk.includes('SCAN'))
        await target.call('CLUSTER', 'SETSLOT', 5, 'IMPORTING', source.id);
    };
    onCleanup(() => target.call('CLUSTER', 'SETSLOT', 5, 'STABLE'));
    await expectError('layout-changed', verifyIn(cluster, { save }, { map: [relay.rule] }));
    expect(readdirSync(dirname(save))).to.be.empty;
  });

  it('fails for a replica that is stuck, and for one that is dead', async () => {
    const [replica] = cluster.replicas;
    await replica.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
    await cluster.primaries[0].call('SET', tagOf(0), 'unseen');
    const stuck = await verifyIn(cluster, {}, { timeoutMs: 2000 });
    expect(stuck.problems.map(({ message }) => message).join()).to.match(
      /replica .* stays \d+ B behind/,
    );
    await replica.kill();
    const dead = await verifyIn(cluster);
    expect(dead).to.include({ ok: false, servedSlots: 16384, followingReplicas: 1 });
    expect(dead.problems[0].message).to.include(replica.address);
  });
});
