import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { freePort } from '../../src/sandbox/ports.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { tagOf } from '../support/keys.js';
import { startNode } from '../support/node.js';
import { runProxy, type RunningProxy } from '../support/proxy-command.js';
import { makeTls } from '../support/tls.js';

const METRICS = ['--metrics', '127.0.0.1:0'];
const KEY = `${tagOf(0)}key`;

/** The children of a process that have not ended, or those of these processes. */
async function running(by: '--ppid' | '-p', ids: number[]) {
  const { stdout } = await execa('ps', ['-o', 'pid=,stat=', by, ids.join()], { reject: false });
  return [...stdout.matchAll(/(\d+) +[^Z ]/g)].map(([, pid]) => Number(pid));
}

describe('rct proxy', () => {
  let cluster: TestCluster;

  before(async () => {
    cluster = await startCluster({ shards: 2 });
  });

  /** Gives a write that has reached a node which does not answer until it is thawed. */
  async function writeUnderWay(proxy: RunningProxy) {
    const [client, [node]] = [proxy.connect(), cluster.primaries];
    await client.call('SET', KEY, 0);
    const before = (await proxy.figures()).requests_total;
    node.freeze();
    onCleanup(() => node.thaw());
    const reply = client.call('INCR', KEY).catch((error) => error);
    await eventually(async () => (await proxy.figures()).requests_total > before);
    return { reply, node };
  }

  describe('at its start', () => {
    const fails = async (code: number, ...args: (string | number)[]) =>
      (await rctExits(code, ['proxy', '--json', ...args])).json.error;

    it('prints the port that it picked, and ends at Ctrl-C', async () => {
      const run = startRct(['proxy', cluster.address, '--listen', 'localhost:0']);
      const [, port] = await eventually(
        () => /^Listening on 127\.0\.0\.1:(\d+)\n/.exec(run.stdout()) ?? false,
      );
      const socket = connect({ host: '127.0.0.1', port: Number(port) });
      expect(`${await once(socket.end('PING\r\n'), 'data')}`).to.equal('+PONG\r\n');
      run.kill('SIGINT');
      expect((await run.done).code).to.equal(130);
    });

    it('refuses a port that is in use, and leaves no worker', async () => {
      const { address } = cluster;
      const errors = await Promise.all([
        fails(3, address, '--listen', address, '--workers', 2),
        fails(3, address, '--listen', 0, '--metrics', address),
      ]);
      expect(errors.map(({ code }) => code)).to.eql(['address-in-use', 'address-in-use']);
      expect(errors[0].remedy).to.include('--listen');
      expect(errors[1].remedy).to.include('--metrics');
    });

    it('exits 4 without a cluster', async () => {
      const single = await startNode({ standalone: true });
      const errors = await Promise.all([
        fails(4, `127.0.0.1:${await freePort('127.0.0.1')}`, '--listen', 0),
        fails(4, single.address, '--listen', 0, '--workers', 2),
      ]);
      expect(errors.map(({ code }) => code)).to.eql(['node-unreachable', 'not-a-cluster']);
    });
  });

  for (const workers of [1, 2]) {
    describe(`with --workers ${workers}`, () => {
      it('serves metrics, and answers a request under way at SIGTERM', async () => {
        const proxy = await runProxy(cluster.address, [...METRICS, '--workers', workers]);
        const clients = [proxy.connect(), proxy.connect(), proxy.connect()];
        for (const client of clients) await client.call('SET', 'a', 1);
        const figures = await proxy.figures();
        expect(figures).to.include({ ready: 1, workers, clients: 3, requests_total: 3 });
        const manual = readFileSync(new URL('../../docs/proxy.md', import.meta.url), 'utf8');
        expect(Object.keys(figures).filter((name) => !manual.includes(`\`${name}\``))).to.eql([]);
        expect((await proxy.get('/ready')).status).to.equal(200);
        expect((await proxy.get('/other')).status).to.equal(404);

        const { reply, node } = await writeUnderWay(proxy);
        const stopped = proxy.stop();
        await eventually(async () => (await proxy.get('/ready')).status === 503);
        const late = await proxy.connect().call('PING').catch(String);
        expect(late).to.include('refused the connection');
        node.thaw();
        expect(await reply).to.equal(1);
        const { code, json } = await stopped;
        expect([code, json.address]).to.eql([143, proxy.address]);
      });

      it('ends at the deadline, though a node never answers', async () => {
        const flags = [...METRICS, '--workers', workers, '--drain-timeout', '100ms'];
        const proxy = await runProxy(cluster.address, [
          ...flags,
          '--hold',
          '1h',
          '--timeout',
          '1h',
        ]);
        const { reply } = await writeUnderWay(proxy);
        expect((await proxy.stop()).code).to.equal(143);
        expect(await reply).to.be.an('error');
      });
    });
  }

  it('stores keys under --policy in every worker, and then refuses another policy or none', async () => {
    const own = await startCluster({ shards: 2 });
    const [policy, other] = [join(tempDir(), 'policy'), join(tempDir(), 'other')];
    writeFileSync(policy, 'user:(?<tag>\\d+)\n');
    writeFileSync(other, '(?<tag>.*)\n');
    const proxy = await runProxy(own.address, ['--policy', policy, '--workers', 2]);
    const [first, second] = [proxy.connect(), proxy.connect()];
    await first.call('SET', 'user:7:a', 'value');
    await second.call('RENAME', 'user:7:a', 'user:7:b');
    expect(`${await first.call('KEYS', '*')}`).to.equal('user:7:b');
    const stored = await Promise.all(own.primaries.map((node) => node.call('KEYS', '*')));
    expect(`${stored.flat()}`).to.equal('{r1C4D}user:7:b');

    for (const flags of [[], ['--policy', other]]) {
      const { json } = await rctExits(3, ['proxy', own.address, '--json', '--listen', 0, ...flags]);
      expect(json.error.code).to.equal('policy-mismatch');
    }
  });

  it('replaces a worker that dies, keeps its counts, and leaves none after SIGKILL', async () => {
    const proxy = await runProxy(cluster.address, [...METRICS, '--workers', 2]);
    const clients = [proxy.connect(), proxy.connect()];
    for (const client of clients) await client.call('GET', 'a');
    expect(await proxy.figures()).to.include({ requests_total: 2 });
    const [victim] = await running('--ppid', [proxy.pid]);
    process.kill(victim, 'SIGKILL');
    await eventually(async () =>
      expect(await proxy.figures()).to.include({ workers: 2, worker_restarts_total: 1 }),
    );
    expect(await proxy.figures()).to.include({ clients: 1, requests_total: 2 });
    expect(proxy.stderr()).to.include(`${victim} was ended by SIGKILL`);
    for (const client of [proxy.connect(), proxy.connect()]) await client.call('GET', 'a');

    const workers = await running('--ppid', [proxy.pid]);
    expect(workers).to.have.length(2);
    proxy.kill('SIGKILL');
    await eventually(async () => (await running('-p', workers)).length === 0);
  });

  it('is not ready while a shard has no primary, and fails its requests after --hold', async () => {
    const own = await startCluster({ shards: 3, config: { 'cluster-node-timeout': 500 } });
    const proxy = await runProxy(own.primaries[1].address, [...METRICS, '--hold', '200ms']);
    await own.primaries[0].kill();
    await eventually(async () => (await proxy.get('/ready')).status === 503);
    expect(await proxy.connect().call('GET', KEY).catch(String)).to.include('has not run');
    expect(await proxy.figures()).to.include({ ready: 0, hold_timeouts_total: 1 });
    await own.primaries[0].restart();
    await eventually(async () => (await proxy.get('/ready')).status === 200);
  });

  it('speaks mutual TLS on both sides, each with its own authority', async () => {
    const [inner, outer] = await Promise.all([makeTls(), makeTls()]);
    const own = await startCluster({
      shards: 2,
      access: { ...inner.access, password: 'secret' },
      config: (address) => ({ ...inner.config(address), requirepass: 'secret' }),
    });
    const passwordFile = join(tempDir(), 'password');
    writeFileSync(passwordFile, 'secret\n');
    const proxy = await runProxy(own.address, [
      ...[...inner.flags, '--password-file', passwordFile, '--workers', 2, ...METRICS],
      ...['--listen-cert', outer.cert, '--listen-key', outer.key, '--listen-cacert', outer.cert],
    ]);
    const { cert, key } = outer.access.tls;
    const client = proxy.connect({ password: 'secret', tls: { ca: cert, cert, key } });
    await client.call('MSET', 'a', 1, 'b', 2);
    expect(`${await client.call('MGET', 'a', 'b')}`).to.equal('1,2');
    const withoutPassword = proxy.connect({ tls: { ca: cert, cert, key } });
    expect(await withoutPassword.call('GET', 'a').catch(String)).to.include('NOAUTH');

    for (const tls of [undefined, { ca: cert }, inner.access.tls]) {
      const stranger = proxy.connect({ password: 'secret', tls });
      expect(await stranger.call('GET', 'a').catch(String)).to.include('ConnectionError');
    }
    await eventually(async () =>
      expect(await proxy.figures()).to.include({ handshake_failures_total: 3, clients: 2 }),
    );
  });
});
