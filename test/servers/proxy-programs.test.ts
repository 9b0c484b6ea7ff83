import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { createClient } from '@redis/client';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { expect } from 'chai';
import { execa } from 'execa';
import { Redis } from 'ioredis';
import { sum } from '../../src/collections/totals.js';
import { findServerTool } from '../../src/sandbox/find-server.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { onCleanup } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { moveRange } from '../support/moves.js';
import { runProxy } from '../support/proxy-command.js';
import { redisCli } from '../support/redis-cli.js';
import { makeTls } from '../support/tls.js';

const PYTHON = '/usr/bin/python3';
const password = 'secret';
const names = (prefix: string) => Array.from({ length: 30 }, (_, n) => `${prefix}:${n}`);

// As in production, there is a password, and TLS on both sides.
describe('programs with no cluster mode, through the proxy', () => {
  let cluster: TestCluster;
  let [host, port, ca, caFile] = ['', 0, '', ''];
  const toolFlags = () => [
    '-h',
    host,
    '-p',
    `${port}`,
    '--tls',
    '--cacert',
    caFile,
    '-a',
    password,
  ];
  const ioredisOptions = () => ({ host, port, password, tls: { ca } });

  before(async () => {
    const tls = await makeTls();
    cluster = await startCluster({
      access: { ...tls.access, password },
      config: (address) => ({ ...tls.config(address), requirepass: password }),
    });
    const listening = ['--listen-cert', tls.cert, '--listen-key', tls.key];
    const flags = [...tls.flags, '--password', password, ...listening];
    ({ host, port } = await runProxy(cluster.address, flags));
    [ca, caFile] = [tls.access.tls.cert, tls.cert];
  });

  it('redis-cli, with --pipe, --scan and --bigkeys', async () => {
    const cli = async (words: string, input?: string) => {
      const result = await redisCli([...toolFlags(), ...words.split(' ')], { input });
      expect(result.code, result.output).to.equal(0);
      return result.stdout;
    };
    const keys = names('cli');
    const sets = keys.map((key) => `SET ${key} ${key}\r\n`).join('');
    expect(await cli('--pipe', sets)).to.include('errors: 0, replies: 30');
    expect(await cli(`-3 MGET ${keys.join(' ')}`)).to.equal(keys.join('\n'));
    expect((await cli('--scan --pattern cli:*')).split('\n')).to.have.members(keys);
    const sizes = await Promise.all(cluster.nodes.map((node) => node.number('DBSIZE')));
    expect(sizes).not.to.include(0);
    expect(await cli('--bigkeys')).to.include(`Sampled ${sum(sizes)} keys`);
  });

  it('redis-benchmark', async () => {
    const words = '-n 400 -c 5 -P 4 -r 100 --csv -t ping,set,get,incr,lpush,rpop,sadd,hset,mset';
    const tool = await findServerTool('benchmark');
    const { stdout } = await execa(tool, [...toolFlags(), ...words.split(' ')]);
    expect(stdout).to.match(/"PING_INLINE"[^]*"MSET/);
    const client = new Redis(ioredisOptions());
    onCleanup(() => client.disconnect());
    const counts = await client.mget(await client.keys('counter:0*'));
    // It may send a few pipelines more than it was asked for.
    expect(sum(counts.map(Number))).to.be.within(400, 420);
  });

  for (const protocol of [2, 3] as const) {
    it(`ioredis, in RESP${protocol}`, async () => {
      const options = { ...ioredisOptions(), protocol, connectionName: 'app' };
      const [client, other] = [new Redis(options), new Redis(options)];
      onCleanup(() => [client, other].forEach((each) => each.disconnect()));
      const [tag, keys] = [`{ioredis${protocol}}`, names(`ioredis${protocol}`)];
      const set = await client.pipeline(keys.map((key) => ['set', key, key])).exec();
      expect(set).to.eql(keys.map(() => [null, 'OK']));
      expect(await client.mget(keys)).to.eql(keys);
      const scanned = await client.scanStream({ match: `ioredis${protocol}:*` }).toArray();
      expect(scanned.flat()).to.have.members(keys);
      const results = await client.multi().incr(`${tag}a`).incrby(`${tag}b`, 2).exec();
      expect(results?.map(([, reply]) => reply)).to.eql([1, 2]);

      const popped = other.blpop(`${tag}list`, 0);
      await client.rpush(`${tag}list`, 'job');
      expect(await popped).to.eql([`${tag}list`, 'job']);
      await other.subscribe('news');
      const [message] = await Promise.all([once(other, 'message'), client.publish('news', 'hi')]);
      expect(message).to.eql(['news', 'hi']);
      expect(await client.del(keys)).to.equal(keys.length);
      expect(await client.quit()).to.equal('OK');
    });

    it(`node-redis, in RESP${protocol}`, async () => {
      const socket = { host, port, tls: true as const, ca, reconnectStrategy: false as const };
      const open = () => createClient({ RESP: protocol, socket, password, name: 'app' }).connect();
      const [client, other] = await Promise.all([open(), open()]);
      onCleanup(() => Promise.all([client.close(), other.close()]));
      const [tag, keys] = [`{node${protocol}}`, names(`node${protocol}`)];
      await Promise.all(keys.map((key) => client.hSet(key, { key })));
      const hashes = await Promise.all(keys.map((key) => client.hGetAll(key)));
      expect(hashes.map((hash) => ({ ...hash }))).to.eql(keys.map((key) => ({ key })));
      const scanned = [];
      for await (const some of client.scanIterator({ MATCH: `node${protocol}:*` })) {
        scanned.push(...some);
      }
      expect(scanned).to.have.members(keys);

      await client.watch(`${tag}a`);
      await other.set(`${tag}a`, 5);
      const aborted = await client.multi().incr(`${tag}a`).exec().catch(String);
      expect(aborted).to.include('watched keys has been changed');
      expect(await client.multi().incr(`${tag}a`).incr(`${tag}b`).exec()).to.eql([6, 1]);

      const heard: string[] = [];
      await other.pSubscribe('node.*', (message) => heard.push(message));
      await client.publish('node.news', 'hi');
      await eventually(() => expect(heard).to.eql(['hi']));
    });
  }

  it('a BullMQ queue, before and after its slot moves', async () => {
    const options = { connection: ioredisOptions(), prefix: '{bull}' };
    const [done, errors]: [number[], Error[]] = [[], []];
    const [queue, events] = [new Queue('work', options), new QueueEvents('work', options)];
    const worker = new Worker('work', async ({ data }) => (done.push(data.n), 2 * data.n), options);
    for (const each of [queue, events, worker]) {
      each.on('error', (error: Error) => errors.push(error));
      onCleanup(() => each.close());
    }
    await events.waitUntilReady();
    const runJobs = async (numbers: number[]) => {
      const jobs = await queue.addBulk(numbers.map((n) => ({ name: 'double', data: { n } })));
      const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events, 60_000)));
      expect(results).to.eql(numbers.map((n) => 2 * n));
    };
    await runJobs([1, 2, 3]);
    const slot = keySlot('{bull}');
    const owner = await cluster.ownerOf(slot);
    await moveRange(
      cluster,
      `${slot}`,
      cluster.primaries.find((node) => node !== owner)!,
    );
    await runJobs([4, 5, 6]);
    expect([done, errors]).to.eql([[1, 2, 3, 4, 5, 6], []]);
  });

  it("Debian's python3-redis", async function () {
    const isMissing = (await execa(PYTHON, ['-c', 'import redis'], { reject: false })).failed;
    if (isMissing && !process.env.RCT_TEST_ALL) this.skip();
    const script = fileURLToPath(new URL('../support/python-client.py', import.meta.url));
    const url = `rediss://:${password}@${host}:${port}/0?ssl_ca_certs=${caFile}`;
    expect((await execa(PYTHON, [script, url], { timeout: 100_000 })).stdout).to.equal('20');
  });
});
