import { expect } from 'chai';
import { LIMITS } from '../../src/proxy/limits.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import { intercept } from '../support/moves.js';
import type { TestNode } from '../support/node.js';
import { heardUntilEnd } from '../support/proxy-load.js';
import { blockedOn, startProxy, type RawClient, type TestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { handOver, openSlot } from '../support/routing.js';

describe('commands through the proxy', () => {
  let cluster: TestCluster;
  let first: TestNode, second: TestNode;
  let proxy: TestProxy;
  let client: RawClient;
  let a: string, b: string;

  before(async () => {
    cluster = await startCluster({ config: { 'notify-keyspace-events': 'K$' } });
    [first, second] = cluster.primaries;
    [a, b] = [tagOf(0), tagOf(8000)];
    proxy = await startProxy(cluster);
  });

  beforeEach(async () => {
    client = await proxy.client();
    await client.call('FLUSHALL');
  });

  it('refuses keys of several slots, and a transaction with them does nothing', async () => {
    const script = ['EVAL', 'return 1', 2, a, b];
    for (const command of [['RENAME', a, b], ['BLPOP', a, b, 0], ['WATCH', a, b], script]) {
      expect(await client.call(...command)).to.match(/^-CROSSSLOT .* hash tag/);
    }
    const replies = await client.pipeline([['MULTI'], ['SET', a, 1], ['SET', b, 1], ['EXEC']]);
    expect(replies[2]).to.match(/^-CROSSSLOT/);
    expect(replies[3]).to.match(/^-EXECABORT/);
    expect(await client.call('DBSIZE')).to.equal(0);
  });

  it('says what it does not support', async () => {
    const commands =
      'SHUTDOWN|CONFIG SET save 1|MONITOR|REPLICAOF NO ONE|CLIENT TRACKING ON|CLIENT PAUSE 1|ACL SETUSER x|SYNC|SWAPDB 0 1';
    for (const command of commands.split('|')) {
      expect(await client.call(...command.split(' ')), command).to.include(
        'not supported by the proxy',
      );
    }
    expect(await client.call('CLUSTER', 'INFO')).to.include('cluster support disabled');
  });

  it('keeps the state of a connection until RESET, and closes on QUIT', async () => {
    client.socket.write('hello 3 setname me\r\nCLIENT GETNAME\nCLIENT REPLY SKIP\nPING\nMULTI\n');
    expect((await client.readMany(3)).slice(1)).to.eql(['me', 'OK']);
    client.socket.write('RESET\nCLIENT GETNAME\nQUIT\nSET k v\n');
    expect(await client.rest()).to.equal('+RESET\r\n$-1\r\n+OK\r\n');
    expect(await (await proxy.client()).call('DBSIZE')).to.equal(0);
  });

  it('answers a client that has closed its side', async () => {
    client.socket.end('SET k v\r\nGET k\r\n');
    expect(await client.rest()).to.equal('+OK\r\n$1\r\nv\r\n');
  });

  it('closes on an HTTP request, and runs nothing of its body', async () => {
    for (const head of ['POST / HTTP/1.1\r\n', 'GET / HTTP/1.1\r\n', 'X /\r\nhost: h\r\n']) {
      const browser = await proxy.client();
      browser.socket.write(`${head}\r\nSET k v\r\n`);
      await browser.rest();
    }
    expect(await client.call('DBSIZE')).to.equal(0);
  });

  it('limits clients, and what they may send before they log in', async () => {
    const strict = await startProxy(cluster, { maxClients: 1, refuseAnonymous: true });
    const stranger = await strict.client();
    expect(await stranger.call('GET', a)).to.match(/^-NOAUTH/);
    expect(await stranger.call('AUTH', 'default', 'any')).to.match(/^-DENIED/);
    expect(await (await strict.client()).rest()).to.include('max number of clients');
    stranger.socket.write(`*2\r\n$4\r\nAUTH\r\n$${LIMITS.bytesBeforeLogin}\r\n`);
    expect(await stranger.rest()).to.include('unauthenticated bulk length');
  });

  it('knows a script and a function on every shard', async () => {
    const sha = await client.call('SCRIPT', 'LOAD', 'return 7');
    const library = "#!lua name=l\nredis.register_function('f', function() return 8 end)";
    expect(await client.call('FUNCTION', 'LOAD', library)).to.equal('l');
    await second.call('SCRIPT', 'FLUSH');
    const calls = [a, b].flatMap((key) => [
      ['EVALSHA', sha, 1, key],
      ['FCALL', 'f', 1, key],
    ]);
    expect(await client.pipeline(calls)).to.eql([7, 8, 7, 8]);
    await client.call('SCRIPT', 'FLUSH');
    expect(await client.call('EVALSHA', sha, 1, a)).to.match(/^-NOSCRIPT/);
  });

  it('gives an error when only some shards answer', async () => {
    await second.call('ACL', 'SETUSER', 'default', '-keys', '-mset');
    const replies = await client.pipeline([
      ['KEYS', '*'],
      ['MSET', a, 1, b, 1],
    ]);
    await second.call('ACL', 'SETUSER', 'default', '+@all');
    expect(replies[0]).to.match(/^-NOPERM/);
    expect(replies[1]).to.match(/^-NOPERM.*1 of the command's 2 parts have run/);
  });

  it('scans on any instance, and misses no key that moves behind the cursor', async () => {
    const keys = await fill(cluster, 200, { slots: [1, 2, 8001, 8002, 16000] });
    const clients = [client, await (await startProxy(cluster)).client()];
    const seen = new Set<string>();
    let [cursor, pages] = ['0', 0];
    do {
      const [next, found] = await clients[pages % 2].call('SCAN', cursor, 'COUNT', 20);
      expect(BigInt(next) < 2n ** 64n).to.equal(true);
      for (const key of found) seen.add(key);
      cursor = next;
      if (++pages !== 5) continue;
      await handOver(cluster, 1, first, second);
      await handOver(cluster, 8001, second, first);
    } while (cursor !== '0');
    expect([...seen].sort()).to.eql([...keys.keys()].sort());
    expect(await client.call('SCAN', 'x')).to.equal('-ERR invalid cursor');
  });

  it('lets no command overtake one that waits for a half-moved slot', async () => {
    const [moved, left] = [`${tagOf(5)}moved`, `${tagOf(5)}left`];
    await client.call('MSET', moved, 0, left, 0);
    await openSlot(5, first, second);
    await first.call('MIGRATE', second.host, second.port, moved, 0, 60_000);
    const { retries } = proxy.proxy.stats;
    client.send(
      ['APPEND', moved, 'a'],
      ['MSET', moved, 1, left, 1],
      ['APPEND', left, 'b'],
      ['APPEND', moved, 'b'],
    );
    await eventually(() => proxy.proxy.stats.retries > retries + 2);
    await handOver(cluster, 5, first, second);
    expect(await client.readMany(4)).to.eql([2, 'OK', 2, 2]);
    expect(await client.call('MGET', moved, left)).to.eql(['1b', '1b']);
  });

  it('keeps two redirected writes in order when the target refuses the first', async () => {
    const [key, stays] = [`${tagOf(6)}key`, `${tagOf(6)}stays`];
    let redirects = 0;
    const relay = await startRelay(second.server.address);
    // By its second refusal the writer pauses, and the reader finds that the source serves the slot.
    relay.onReply = async (chunk) => {
      if (chunk.includes('-MOVED') && ++redirects === 2) await openSlot(6, first, second);
    };
    const relayed = await startProxy(cluster, {
      connection: cluster.open({ map: [relay.rule] }).options,
    });
    const [writer, reader] = [await relayed.client(), await relayed.client()];
    await writer.call('SET', stays, 1);
    await first.call('CLUSTER', 'SETSLOT', 6, 'MIGRATING', second.id);
    let replies;
    void writer
      .pipeline(['a', 'b'].map((text) => ['APPEND', key, text]))
      .then((r) => (replies = r));
    while (!replies) await reader.call('GET', stays);
    await handOver(cluster, 6, first, second);
    expect(replies).to.eql([1, 2]);
  });

  it('reads on from a client that writes a whole pipeline before it reads large replies', async () => {
    const large = Buffer.alloc(4e6);
    await client.call('SET', a, large);
    client.socket.pause();
    client.send(...Array(6).fill(['GET', a]), ...Array(4).fill(['SET', b, large]));
    await eventually(() => client.socket.writableLength === 0, 20_000);
    client.socket.resume();
    expect((await client.readMany(10)).at(-1)).to.equal('OK');
  });

  it('closes a client whose login, MULTI or SELECT no node answers', async () => {
    const relays = await Promise.all(cluster.nodes.map(({ server }) => startRelay(server.address)));
    const { options } = cluster.open({ map: relays.map(({ rule }) => rule) });
    const cutOff = await startProxy(cluster, { connection: options, holdMs: 0 });
    const clients = await Promise.all([0, 1, 2].map(() => cutOff.client()));
    for (const known of clients.slice(1)) await known.call('GET', a);
    for (const relay of relays) relay.onRequest = () => false;
    clients[0].send(['SET', a, Buffer.alloc(1e6)]);
    clients[1].send(['MULTI'], ['INCR', a], ['EXEC']);
    clients[2].send(['SELECT', 1], ['INCR', a]);
    await eventually(() => clients.every(({ isClosed }) => isClosed), 20_000);
    for (const one of clients) expect(await one.rest()).to.match(/^-ERR .*\r\n$/);
  });

  it('repeats a read whose reply is lost, but never a write', async () => {
    const { relay, access } = await intercept(first, /never/, () => true);
    const cutOff = await (
      await startProxy(cluster, { connection: cluster.open(access).options })
    ).client();
    const loseReply = (pattern: RegExp) => {
      relay.onReply = (chunk) => !pattern.test(`${chunk}`) || !!(relay.onReply = undefined);
    };
    loseReply(/^:1\r/);
    expect(await cutOff.call('INCR', a)).to.include('may or may not have run');
    loseReply(/\*1\r\n:2\r/);
    const [, , executed] = await cutOff.pipeline([['MULTI'], ['INCR', a], ['EXEC']]);
    expect(executed).to.include('may or may not have run');
    loseReply(/^\$1\r\n2\r/);
    expect(await cutOff.call('GET', a)).to.equal('2');
    expect(relay.onReply).to.equal(undefined);
  });

  it('fails a transaction whose watched key changed, or whose connection was lost', async () => {
    const other = await proxy.client();
    const transaction = [['MULTI'], ['INCR', `${a}n`], ['EXEC']];
    for (const disturb of [
      () => other.call('SET', a, 1),
      () => first.call('CLIENT', 'KILL', 'TYPE', 'normal'),
    ]) {
      await client.call('WATCH', a);
      await disturb();
      // With it, the proxy has seen what became of its connections.
      await other.call('GET', a);
      expect(await client.pipeline(transaction)).to.eql(['OK', 'QUEUED', null]);
    }
    expect(await client.pipeline([['WATCH', a], ...transaction])).to.eql([
      'OK',
      'OK',
      'QUEUED',
      [1],
    ]);
  });

  it('writes no key on the wrong end of a moving slot for a watcher that may not run EXISTS', async () => {
    const [absent, left] = [`${tagOf(7)}absent`, `${tagOf(7)}left`];
    for (const node of cluster.nodes) {
      await node.call('ACL', 'SETUSER', 'watcher', 'on', '>p', '~*', '+@all', '-exists');
    }
    const transaction = [['WATCH', absent], ['MULTI'], ['INCR', left], ['EXEC']];
    await client.pipeline([['AUTH', 'watcher', 'p'], ...transaction, ['SET', left, 10]]);
    await openSlot(7, first, second);
    const replies = await client.pipeline(transaction);
    await client.call('FLUSHALL');
    await handOver(cluster, 7, first, second);
    expect(replies.at(-1)).to.equal(null);
  });

  it('leaves the element when a blocked client has left', async () => {
    for (const leave of ['destroy', 'end', 'resetAndDestroy'] as const) {
      const leaver = await proxy.client();
      leaver.send(['BLPOP', a, 0], ['LPOP', a]);
      await blockedOn(first);
      leaver.socket[leave]();
      await blockedOn(first, 0);
      expect(
        await client.pipeline([
          ['RPUSH', a, 'e'],
          ['LPOP', a],
        ]),
      ).to.eql([1, 'e']);
    }
    expect(await client.call('BLPOP', a, 0.01)).to.equal(null);
  });

  it('gives each message and each event of every shard once', async () => {
    const listener = await proxy.client();
    await listener.call('HELLO', 3);
    expect(await listener.call('PSUBSCRIBE', '*')).to.eql(['psubscribe', '*', 1]);
    expect(await listener.call('SSUBSCRIBE', b)).to.eql(['ssubscribe', b, 1]);
    const tell = (text: string) =>
      client.pipeline([
        ['PUBLISH', 'c', text],
        ['SPUBLISH', b, text],
        ['MSET', a + text, 1, b + text, 1],
      ]);
    expect(await tell('x')).to.eql([1, 1, 'OK']);
    await tell('end');
    const events = [a, b].map((tag) => `__keyspace@0__:${tag}x set`);
    expect(await heardUntilEnd(listener, 4)).to.have.members(['c x', `${b} x`, ...events]);
    expect(await listener.call('PUNSUBSCRIBE')).to.eql(['punsubscribe', '*', 0]);
  });
});
