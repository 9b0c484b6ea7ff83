import { expect } from 'chai';
import { onCleanup } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill, tagOf, type Entries } from '../support/keys.js';
import { intercept, moveRange, plantStranded, REAL_MIGRATE, slots } from '../support/moves.js';
import type { TestNode } from '../support/node.js';

describe('what a move refuses', () => {
  let cluster: TestCluster;
  let keys: Entries;
  let [source, target, other]: TestNode[] = [];

  before(async () => {
    cluster = await startCluster({ replicas: 1 });
    [source, target, other] = cluster.primaries;
    keys = await fill(cluster, 4000, { slots: slots('0-999'), valueBytes: 1000 });
  });

  async function configure(node: TestNode, name: string, value: string | number) {
    const [, before] = (await node.call('CONFIG', 'GET', name)) as Buffer[];
    await node.call('CONFIG', 'SET', name, value);
    onCleanup(() => node.call('CONFIG', 'SET', name, before));
  }

  async function expectRefusal(code: string, range = '0-999') {
    const error = await expectError(code, moveRange(cluster, range, target));
    expect(error.kind).to.equal('refused');
    expect((await source.myself()).migrating.size).to.equal(0);
    expect(slots(range).minus((await source.myself()).slots).size).to.equal(0);
    return error;
  }

  // This comes first, because a source keeps its last connection to a target for ten seconds.
  it('a target that does not let the source in', async () => {
    // rct's own connections are open by then, and stay logged in.
    const trap = await intercept(source, /COPY/, () => configure(target, 'requirepass', 'changed'));
    const error = await expectError('target-unreachable', moveRange(cluster, '0-9', target, trap));
    expect(error).to.include({ kind: 'refused' }).and.property('message').includes('NOAUTH');
  });

  for (const policy of ['allkeys-lru', 'noeviction']) {
    it(`a target that is too small, under ${policy}`, async () => {
      await configure(target, 'maxmemory-policy', policy);
      await configure(target, 'maxmemory', (await target.info()).usedMemory + 2_000_000);
      expect((await expectRefusal('no-room')).message).to.include(target.address);
    });
  }

  it('a target whose replica is too small', async () => {
    const replica = cluster.replicas[1];
    await configure(replica, 'maxmemory', (await replica.info()).usedMemory + 2_000_000);
    expect((await expectRefusal('no-room')).message).to.include(replica.address);
  });

  it('a hash too large for the node timeout, by name', async () => {
    const key = `${tagOf(2000)}huge\r\n`;
    const script = "for i = 1, 150000 do redis.call('HSET', KEYS[1], 'field:' .. i, ARGV[1]) end";
    await source.call('EVAL', script, 1, key, 'v'.repeat(300));
    onCleanup(() => source.call('UNLINK', key));
    await configure(target, 'cluster-node-timeout', 3000);
    const { message, remedy } = await expectRefusal('key-too-large', '1990-2010');
    expect(message).to.include('huge\\x0d\\x0a').and.include('slot 2000');
    expect(remedy).to.include('cluster-node-timeout');
  });

  it('a key larger than the output buffer for replicas, by name', async () => {
    await source.call('SET', `${tagOf(2100)}blob`, Buffer.alloc(3_000_000, 'x'));
    await configure(target, 'client-output-buffer-limit', 'replica 2000000 0 0');
    expect((await expectRefusal('key-too-large', '2100')).message).to.match(/blob.*replicas/);
  });

  it('an open slot on one of its ends, but not one elsewhere', async () => {
    await target.call('CLUSTER', 'SETSLOT', 16000, 'IMPORTING', other.id);
    await expectRefusal('open-slot');
    await moveRange(cluster, '5000', other);
    await target.call('CLUSTER', 'SETSLOT', 16000, 'STABLE');
  });

  it('a target that already holds keys in the slots', async () => {
    await plantStranded(target, source, 7, 'SET', `${tagOf(7)}stray`, 'old');
    await expectRefusal('stranded-keys');
    await plantStranded(target, source, 7, 'DEL', `${tagOf(7)}stray`);
  });

  it('to empty a primary that holds the only copy of a stranded key', async () => {
    await plantStranded(other, source, 7, 'SET', `${tagOf(7)}stray`, 'only copy');
    const error = await expectError(
      'stranded-keys',
      moveRange(cluster, '5000,10923-16383', target),
    );
    expect(error.message).to.include(other.address);
    await plantStranded(other, source, 7, 'DEL', `${tagOf(7)}stray`);
  });

  it('to go on once the room has gone, and loses nothing', async () => {
    const shrink = async () =>
      configure(target, 'maxmemory', (await target.info()).usedMemory + 2_000_000);
    const { access } = await intercept(source, REAL_MIGRATE, shrink);
    const error = await expectError('no-room', moveRange(cluster, '0-999', target, { access }));
    expect(error.kind).to.equal('failed');
    expect(error.remedy).to.match(/rct reshard .* --range \d+-999/);
    await target.call('CONFIG', 'SET', 'maxmemory', 0);
    await moveRange(cluster, '0-999', target);
    await expectKeys(cluster, keys);
  });

  it('nothing for a dead node that it does not concern', async () => {
    await cluster.replicas[2].kill();
    await moveRange(cluster, '0-99', source);
    await expectKeys(cluster, keys);
  });
});
