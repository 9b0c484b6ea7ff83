import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { failover } from '../../src/operations/failover.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { tagOf } from '../support/keys.js';
import { moveRange } from '../support/moves.js';
import { startNode } from '../support/node.js';
import { expectSameReplies } from '../support/proxy-differential.js';
import { heardUntilEnd, startCounting } from '../support/proxy-load.js';
import { blockedOn, startProxy, type TestProxy } from '../support/proxy.js';

const LAST = 16383;

describe('the proxy on each server', () => {
  let cluster: TestCluster;
  let proxy: TestProxy;
  let major: number;
  const onAll = (...command: [string, ...string[]]) =>
    Promise.all(cluster.nodes.map((node) => node.call(...command)));

  before(async () => {
    cluster = await startCluster({ shards: 2, replicas: 1 });
    proxy = await startProxy(cluster);
    major = parseInt((await cluster.nodes[0].info()).version);
  });

  it('gives the same bytes as a standalone server for random commands', async () => {
    await expectSameReplies(proxy, await startNode({ standalone: true }), 10);
  });

  it('says that it is a standalone server, with the keys of all shards', async () => {
    const client = await proxy.client();
    await client.pipeline([['FLUSHALL'], ['MSET', tagOf(0), 1, tagOf(LAST), 1]]);
    expect(await client.call('HELLO', 3))
      .to.include('standalone')
      .and.not.include('cluster');
    const info = await client.call('INFO');
    expect(info)
      .to.match(/_mode:standalone\r/)
      .and.include('cluster_enabled:0');
    expect(info).to.include('db0:keys=2,');
    expect(await client.call('WAIT', 1, 0)).to.equal(1);
    await eventually(async () => expect(await client.call('WAIT', 2, 20)).to.equal(1));
  });

  it('acts with the rights of each client, for as long as its user has them', async () => {
    const rules = ['~app:*', '+get', '+set', '+echo', '+zunion', '+georadius'];
    await onAll('ACL', 'SETUSER', 'app', 'on', '>old', ...rules.slice(0, major > 6 ? 5 : 4));
    const [client, late] = [await proxy.client(), await proxy.client()];
    expect(await client.call('AUTH', 'app', 'wrong')).to.match(/^-WRONGPASS/);
    expect(await client.call('AUTH', 'app', 'old')).to.equal('OK');
    expect(await client.call('SET', 'app:1', 'v')).to.equal('OK');
    const denied =
      'GET other|PING|CLIENT LIST|CLIENT KILL ID 1|INFO|KEYS *|SCAN 0|MULTI|WAIT 0 0|SELECT 0|SUBSCRIBE c|WATCH app:1|BLPOP app:2 1';
    for (const command of denied.split('|')) {
      expect(await client.call(...command.split(' ')), command).to.match(/^-NOPERM/);
    }
    await onAll('ACL', 'SETUSER', 'app', '<old', '>new');
    expect(await late.call('AUTH', 'app', 'old')).to.match(/^-WRONGPASS/);
    expect(
      await late.pipeline([
        ['AUTH', 'app', 'new'],
        ['ECHO', 'e'],
      ]),
    ).to.eql(['OK', 'e']);
    await onAll('ACL', 'DELUSER', 'app');
    expect(await client.call('GET', 'app:1')).to.match(/^-NOAUTH/);
    await client.rest();
    await eventually(async () => /^-NOAUTH/.test(await late.call('ECHO', 'e')));
  });

  it('gives each of many logins at once its own answer', async () => {
    await onAll('ACL', 'SETUSER', 'many', 'on', '>right', '+@all');
    const clients = await Promise.all(Array.from({ length: 30 }, () => proxy.client()));
    await Promise.all(clients.map((client) => client.call('PING')));
    const checks = clients.map(async (client, at) => {
      const isRight = at % 3 === 2;
      const reply = await client.call('AUTH', 'many', isRight ? 'right' : 'wrong');
      expect(reply).to.match(isRight ? /^OK/ : /^-WRONGPASS/);
    });
    await Promise.all(checks);
  });

  it('tells a client of its changed password where every user needs one', async () => {
    await onAll('ACL', 'SETUSER', 'strict', 'on', '>old', '~*', '+@all');
    const client = await (await startProxy(cluster, { refuseAnonymous: true })).client();
    await client.call('AUTH', 'strict', 'old');
    await onAll('ACL', 'SETUSER', 'strict', '<old', '>new');
    expect(await client.call('GET', 'k')).to.match(/^-NOAUTH/);
  });

  it('reads odd words as the server does', async () => {
    const [client, other] = [await proxy.client(), await proxy.client()];
    for (const key of [tagOf(0), tagOf(LAST)]) {
      expect(await client.call('EVAL', 'return 1', '1x', key)).to.include('not an integer');
    }
    expect(await client.call('SCRIPT', 'DEBUG\0', 'NO')).to.include('not supported');
    const stream = `${tagOf(0)}odd`;
    client.send(['XREAD', 'BLOCK\0', 0, 'STREAMS', stream, '$']);
    await blockedOn(cluster.primaries[0]);
    expect(await other.call('XADD', stream, '1-1', 'f', 'v')).to.equal('1-1');
    expect(await client.read()).to.have.length(1);
  });

  it('finds the keys of a command for a user that may not run COMMAND', async () => {
    await onAll('ACL', 'SETUSER', 'geo', 'on', '>p', '~*', '+@geo');
    const client = await (await startProxy(cluster, { holdMs: 0 })).client();
    await client.call('AUTH', 'geo', 'p');
    for (const slot of [0, LAST]) {
      expect(await client.call('GEORADIUS', `${tagOf(slot)}g`, 0, 0, 1, 'km')).to.eql([]);
    }
  });

  it('runs a script once, whatever error it gives', async () => {
    const [client, key] = [await proxy.client(), `${tagOf(0)}runs`];
    const other = cluster.primaries[1].address;
    const errors = [`MOVED 0 ${other}`, `ASK 0 ${other}`, 'CLUSTERDOWN The cluster is down'];
    for (const text of errors) {
      const script = "redis.call('incr', KEYS[1]) return {err = ARGV[1]}";
      expect(await client.call('EVAL', script, 1, key, text)).to.equal(`-${text}`);
    }
    expect(await client.call('GET', key)).to.equal('3');
  });

  /** Counts, blocks, watches and listens in one slot or a few, while `change` runs. */
  async function expectUnnoticed(
    slots: number[],
    change: () => Promise<unknown>,
    { isFailover = false } = {},
  ) {
    const tag = tagOf(slots[0]);
    const [blocked, reader, watcher, listener, writer] = await Promise.all(
      Array.from({ length: 5 }, () => proxy.client()),
    );
    const verbs = major > 6 ? ['PUBLISH', 'SPUBLISH'] : ['PUBLISH'];
    await onAll('CONFIG', 'SET', 'notify-keyspace-events', 'Es');
    await listener.call('SUBSCRIBE', `${tag}PUBLISH`);
    await listener.call('PSUBSCRIBE', '__keyevent@0__:sadd');
    if (major > 6) await listener.call('SSUBSCRIBE', `${tag}SPUBLISH`);
    await watcher.call('WATCH', `${tag}watched`);
    blocked.send(['BLPOP', `${tag}list`, 0]);
    reader.send(['XREAD', 'BLOCK', 0, 'STREAMS', `${tag}stream`, '$']);
    await blockedOn(await cluster.ownerOf(slots[0]), 2);

    const counting = await startCounting(proxy, slots);
    const sent: string[] = [];
    const tell = async (text: string) => {
      const key = `${tag}set-${text}`;
      await writer.pipeline([['SADD', key, 1], ...verbs.map((verb) => [verb, tag + verb, text])]);
      return [`__keyevent@0__:sadd ${key}`, ...verbs.map((verb) => `${tag}${verb} ${text}`)];
    };
    let isChanging = true;
    const changing = change().finally(() => (isChanging = false));
    while (isChanging) sent.push(...(await tell(`${sent.length}`)));
    await changing;
    await counting.stop();

    const ends = await tell('end');
    const heard = await heardUntilEnd(listener, ends.length);
    const [heardOnce, sentOnce] = [new Set(heard), new Set(sent)];
    const missed = sent.filter((text) => !heardOnce.has(text));
    // A primary that steps down drops its shard subscribers, and then runs the SPUBLISH that it held.
    if (isFailover && missed[0]?.includes('SPUBLISH')) missed.shift();
    expect(missed, 'missed').to.eql([]);
    expect(
      heard.filter((text) => !sentOnce.delete(text)),
      'repeated',
    ).to.eql([]);
    await writer.pipeline([
      ['RPUSH', `${tag}list`, 'e'],
      ['XADD', `${tag}stream`, '1-1', 'f', 'v'],
      ['SET', `${tag}watched`, 'theirs'],
    ]);
    expect(await blocked.read()).to.eql([`${tag}list`, 'e']);
    expect(await reader.read()).to.eql([[`${tag}stream`, [['1-1', ['f', 'v']]]]]);
    const transaction = [
      ['MULTI'],
      ['SET', `${tag}watched`, 'mine'],
      ['EXEC'],
      ['GET', `${tag}watched`],
    ];
    expect(await watcher.pipeline(transaction)).to.eql(['OK', 'QUEUED', null, 'theirs']);
  }

  it('hides a reshard that goes key by key', async () => {
    await expectUnnoticed([10, 11, 12, 13], () =>
      moveRange(cluster, '10-13', cluster.primaries[1]),
    );
  });

  it('hides an atomic reshard', async function () {
    const [source, target] = cluster.primaries;
    if (!(await readJobs(source.connection, (await source.info()).flavor))) this.skip();
    await expectUnnoticed([20, 21, 22, 23], () =>
      moveRange(cluster, '20-23', target, { moving: { engine: 'atomic' } }),
    );
  });

  it('passes on each event of a busy key once during an atomic move', async function () {
    const [source, target] = cluster.primaries;
    if (!(await readJobs(source.connection, (await source.info()).flavor))) this.skip();
    const [writer, ...listeners] = await Promise.all([0, 1, 2].map(() => proxy.client()));
    const tag = tagOf(40);
    await onAll('CONFIG', 'SET', 'notify-keyspace-events', 'KA');
    for (const listener of listeners) await listener.call('PSUBSCRIBE', `__keyspace@0__:${tag}*`);

    let isMoving = true;
    const moving = moveRange(cluster, '40-40', target, { moving: { engine: 'atomic' } });
    void moving.finally(() => (isMoving = false)).catch(() => {});
    let count = 0;
    while (isMoving) count = await writer.call('INCR', `${tag}busy`);
    await moving;
    await writer.call('SET', `${tag}end`, 1);
    for (const listener of listeners) {
      const heard = await heardUntilEnd(listener);
      expect(heard.filter((text) => text.endsWith('busy incrby'))).to.have.length(count);
    }
  });

  it('hides a planned failover', async () => {
    // Another shard that hears of the demotion before the promotion would refuse for a moment.
    await onAll('CONFIG', 'SET', 'cluster-require-full-coverage', 'no');
    const change = failover({ node: cluster.replicas[0].id, mode: 'coordinated' });
    await expectUnnoticed([30, 31, LAST], () => cluster.change(change), { isFailover: true });
  });
});
