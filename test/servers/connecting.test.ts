import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import type { ConnectionFlags } from '../../src/cli/connection-flags.js';
import { readConnectionOptions } from '../../src/cli/read-access.js';
import { Cluster } from '../../src/cluster/cluster.js';
import { parseEndpoints } from '../../src/topology/address.js';
import { nameOf, type Topology } from '../../src/topology/topology.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { startNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { makeTls } from '../support/tls.js';

/** Connects as the command line would with these flags. */
async function open(address: string, flags: ConnectionFlags = {}) {
  const seeds = parseEndpoints(address);
  const cluster = new Cluster(seeds, await readConnectionOptions(seeds, flags));
  onCleanup(() => cluster.close());
  return cluster;
}

const observe = async (address: string, flags?: ConnectionFlags) =>
  (await open(address, flags)).observe();
const states = ({ nodes }: Topology) => nodes.map(({ absence }) => absence?.reason ?? 'up').sort();

describe('connecting', () => {
  const password = 'sw0rd fish,%@:/"é';
  let secured: TestCluster;
  let encrypted: TestCluster;
  let tls: Awaited<ReturnType<typeof makeTls>>;
  let client: ConnectionFlags;

  before(async () => {
    tls = await makeTls({ names: 'DNS:localhost,DNS:cache.test' });
    client = { cacert: tls.cert, cert: tls.cert, key: tls.key };
    const user = ['ops on >ops-s3cret +@all', 'blind on >blind-s3cret +ping'];
    [secured, encrypted] = await Promise.all([
      startCluster({
        config: { requirepass: JSON.stringify(password), user },
        access: { password },
      }),
      startCluster({ shards: 2, hosts: ['127.0.0.1'], config: tls.config, access: tls.access }),
    ]);
  });

  describe('with a password', () => {
    it('takes it from a flag, a URL or a file as Windows saves it', async () => {
      const file = join(tempDir(), 'password');
      writeFileSync(file, Buffer.from(`\ufeff${password}\r\n\r\n`, 'utf16le'));
      const ways: [string, ConnectionFlags][] = [
        [secured.address, { password }],
        [secured.address, { 'password-file': file }],
        [secured.address, { user: 'ops', password: 'ops-s3cret' }],
        [`redis://:${encodeURIComponent(password)}@${secured.address}`, {}],
        [`valkey://ops:ops-s3cret@${secured.address}/0`, {}],
        [`redis://:outranked@${secured.address}`, { password }],
      ];
      for (const way of ways)
        expect(states(await observe(...way))).to.deep.equal(['up', 'up', 'up']);
    });

    it('takes everything from the environment, and logs no secret', async () => {
      const settings = [
        { RCT_USER: 'ops', RCT_PASSWORD: 'ops-s3cret', REDISCLI_AUTH: 'outranked' },
        { RCT_PASSWORD: '', REDISCLI_AUTH: password },
      ];
      for (const env of settings) {
        const { output } = await rctExits(0, ['check', '--verbose', '--json'], {
          env: { ...env, RCT_CLUSTER: secured.address },
        });
        expect(output)
          .to.include('AUTH')
          .and.not.match(/s3cret|sw0rd/);
      }
    });

    it('tells a missing password from a wrong one and from a missing permission', async () => {
      const attempt = async (code: string, flags: ConnectionFlags) =>
        (await expectError(code, observe(secured.address, flags))).message;
      expect(await attempt('auth-failed', {})).to.equal(`${secured.address} needs a password.`);
      expect(await attempt('auth-failed', { password: 'no' })).to.include('rejected');
      expect(
        await attempt('permission-denied', { user: 'blind', password: 'blind-s3cret' }),
      ).to.include(secured.address);
    });

    it('gives one cause once, however many addresses share it', async () => {
      const [a, b, c] = secured.primaries.map(({ address }) => address);
      const { message } = await expectError('auth-failed', observe([a, a, b, c].join()));
      expect(message).to.equal(`${a} needs a password. The same goes for ${b} and ${c}.`);
    });

    it('prints no secret in any error', async () => {
      const { address } = secured;
      const runs: [number, ...string[]][] = [
        [4, 'info', `redis://ops:s3cret@${address}`, '--verbose'],
        [2, 'info', `redis://ops:s3cret#1@${address}`, '--json'],
        [2, 'info', address, `redis://ops:s3cret@${address}`],
        [2, 'info', address, '--pasword=s3cret'],
        [2, 'info', address, '--pasword', 's3cret'],
        [2, `redis://ops:s3cret@${address}`],
      ];
      for (const [code, ...args] of runs)
        expect((await rctExits(code, args)).output).not.to.include('s3cret');
    });
  });

  describe('with mutual TLS and a certificate for DNS names only', () => {
    const byName = () => `localhost:${encrypted.primaries[0].port}`;

    it('verifies every node against --sni, or none with --insecure', async () => {
      await rctExits(0, [
        'check',
        `rediss://${encrypted.address}`,
        ...tls.flags,
        '--sni',
        'cache.test',
      ]);
      const anyCertificate = { cert: tls.cert, key: tls.key, insecure: true };
      expect(states(await observe(encrypted.address, anyCertificate))).to.deep.equal(['up', 'up']);
    });

    it('refuses a wrong name, an unknown authority and a missing client certificate', async () => {
      const wrong = [
        client,
        { ...client, sni: 'other.test' },
        { ...client, cacert: undefined, sni: 'cache.test' },
      ];
      for (const flags of wrong) await expectError('tls-failed', observe(encrypted.address, flags));
      // Under TLS 1.3 the server's alert races with its closing of the socket.
      const error = await observe(byName(), { cacert: tls.cert }).catch((thrown) => thrown);
      expect(error.kind).to.equal('unreachable');
      expect(error.message).to.include('certificate');
    });

    it('verifies the other nodes against the hostnames that they announce', async function () {
      expect(states(await observe(byName(), client))).to.deep.equal(['tls', 'up']);
      const [reply] = await encrypted.primaries[1].connection.pipeline([
        ['CONFIG', 'SET', 'cluster-announce-hostname', 'cache.test'],
      ]);
      if (reply instanceof Error) return this.skip();
      await eventually(async () =>
        expect(states(await observe(byName(), client))).to.deep.equal(['up', 'up']),
      );
    });

    it('points to --tls when either side lacks it', async () => {
      const plain = await expectError('node-unreachable', observe(encrypted.address));
      expect(plain.message).to.include('--tls');
      const error = await observe(secured.address, { insecure: true, timeout: 500 }).catch(
        (thrown) => thrown,
      );
      expect(error.kind).to.equal('unreachable');
      expect(error.message).to.include('TLS');
    });
  });

  describe('to an address', () => {
    it('knows a node by its ID, however its address is spelt', async () => {
      const [first] = secured.primaries;
      const cluster = await open(`LOCALHOST:${first.port}`, { password });
      const topology = await cluster.observe();
      expect(topology.nodes.map(nameOf)).to.have.members(
        secured.nodes.map(({ address }) => address),
      );
      for (const name of [
        `localhost:${first.port}`,
        first.address,
        first.id.slice(0, 12).toUpperCase(),
      ]) {
        expect((await cluster.resolve(topology, name)).id).to.equal(first.id);
      }
    });

    it('dials a mapped node through its relay, and shows the announced address', async () => {
      const [, second] = secured.primaries;
      const relay = await startRelay(second.server.address);
      let relayed = '';
      relay.onRequest = (chunk) => void (relayed += chunk);
      const { json } = await rctExits(0, [
        'info',
        secured.address,
        '--json',
        '--password',
        password,
        '--map',
        relay.flag,
      ]);
      expect(json.shards[1].primary).to.include({ address: second.address, reachable: true });
      expect(relayed).to.include('NODES');
    });

    it('works over IPv6', async function () {
      const probe = createServer();
      const hasIpv6 = await new Promise((resolve) =>
        probe
          .on('error', () => resolve(false))
          .listen(0, '::1', () => probe.close(() => resolve(true))),
      );
      if (!hasIpv6) return this.skip();
      const { primaries } = await startCluster({ shards: 2, hosts: ['::1'] });
      const { port } = primaries[0];
      for (const address of [`[::1]:${port}`, `::1:${port}`, `redis://[0:0:0:0:0:0:0:1]:${port}`]) {
        const topology = await observe(address);
        expect(states(topology)).to.deep.equal(['up', 'up']);
        expect(topology.nodes.map(nameOf)).to.include(`[::1]:${port}`);
      }
    });

    it('names a standalone server, a needless password and a closed port', async () => {
      const node = await startNode({ standalone: true });
      await expectError('not-a-cluster', observe(node.address));
      const needless = await expectError('auth-failed', observe(node.address, { password }));
      expect(needless.message).to.include('has no password');
      expect(needless.remedy).to.include('Leave out the password');
      await node.kill();
      const { stderr } = await rctExits(4, ['check', node.address]);
      expect(stderr)
        .to.include(`${node.address} refused the connection`)
        .and.not.match(/^\s+at /m);
    });

    it('names a script that keeps a node busy', async () => {
      const node = await startNode({ config: { 'lua-time-limit': 10 } });
      node
        .connect()
        .call('EVAL', 'while true do end', 0)
        .catch(() => undefined);
      await eventually(
        async () => (await node.connection.pipeline([['PING']]))[0] instanceof Error,
      );
      expect((await expectError('node-unreachable', observe(node.address))).remedy).to.include(
        'SCRIPT KILL',
      );
    });

    it('gives a silent node the --connect-timeout, even if --timeout is shorter', async () => {
      const node = await startNode();
      node.freeze();
      const { stderr } = await rctExits(4, [
        'info',
        node.address,
        '--timeout',
        '1s',
        '--connect-timeout',
        '2s',
      ]);
      expect(stderr).to.include('did not answer within 2s').and.include('--connect-timeout');
    });

    it('gets past dead and frozen seeds, and waits for a frozen node only once', async () => {
      const [live, frozen, dead] = secured.primaries;
      await dead.kill();
      frozen.freeze();
      const cluster = await open([dead, frozen, live].map(({ address }) => address).join(), {
        password,
        timeout: 3000,
      });
      const topology = await cluster.observe();
      expect([topology.entryId, states(topology)]).to.deep.equal([
        live.id,
        ['timeout', 'unreachable', 'up'],
      ]);
      // A second deadline would have given a new absence.
      const absenceIn = ({ byId }: Topology) => byId.get(frozen.id)?.absence;
      expect(absenceIn(await cluster.observe())).to.equal(absenceIn(topology));
      frozen.thaw();
      await eventually(async () => (await cluster.observe()).byId.get(frozen.id)?.report);
    });
  });
});
