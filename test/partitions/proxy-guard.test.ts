import { expect } from 'chai';
import type { NodeConnection } from '../../src/connection/node-connection.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { runProxy } from '../support/proxy-command.js';
import { makeTls } from '../support/tls.js';
import { needsPartitions } from './scene.js';

const EVERYWHERE = ['--listen', '0.0.0.0:0'];
const OPERATOR = { user: 'operator', password: 'own-secret' };
const LOGIN = ['--user', OPERATOR.user, '--password', OPERATOR.password];
const KEYS = [`${tagOf(0)}key`, `${tagOf(16_383)}key`];

// These bind addresses other than loopback, so they run only where no other machine is.
describe('a proxy that other machines can reach', () => {
  let cluster: TestCluster;

  before(needsPartitions);
  before(async () => {
    cluster = await startCluster({
      shards: 2,
      access: OPERATOR,
      config: { user: ['operator on >own-secret ~* +@all'] },
    });
    for (const [index, key] of KEYS.entries())
      await cluster.primaries[index].call('SET', key, 'data');
  });

  const setDefault = (nodes: TestNode[], ...rules: string[]) =>
    Promise.all(nodes.map((node) => node.call('ACL', 'SETUSER', 'default', ...rules)));
  const lock = (nodes: TestNode[]) => {
    onCleanup(() => setDefault(nodes, 'nopass'));
    return setDefault(nodes, '>secret');
  };
  const errorOf = async (code: number, address: string, ...flags: string[]) =>
    (await rctExits(code, ['proxy', address, '--json', ...flags])).json.error;
  const expectRefusal = async (...flags: string[]) =>
    expect((await errorOf(3, cluster.address, ...flags)).code).to.equal('anonymous-access');
  const reads = (client: NodeConnection) =>
    Promise.all(KEYS.map((key) => client.call('GET', key).then(String, () => 'refused')));

  it('does not start on a cluster with no password, however the address is written', async () => {
    // The resolver takes the name 0x0 for 0.0.0.0.
    for (const host of ['0.0.0.0', '[::]', '0x0']) await expectRefusal('--listen', `${host}:0`);
    await expectRefusal(...EVERYWHERE, ...LOGIN, '--workers', '2');
  });

  it('does not start where one node lacks the password', async () => {
    await lock([cluster.primaries[0]]);
    await expectRefusal(...EVERYWHERE, ...LOGIN);
  });

  it("does not lend its own certificate to anyone, but takes clients' own", async () => {
    const tls = await makeTls();
    const { address } = await startCluster({ shards: 1, ...tls });
    const flags = [...EVERYWHERE, ...tls.flags, '--listen-cert', tls.cert, '--listen-key', tls.key];
    expect((await errorOf(3, address, ...flags)).code).to.equal('anonymous-access');
    const proxy = await runProxy(address, [...flags, '--listen-cacert', tls.cert]);
    expect(await proxy.connect(tls.access).call('DBSIZE')).to.equal(0);
  });

  it('lets anyone in with --allow-anonymous', async () => {
    const proxy = await runProxy(cluster.address, [...EVERYWHERE, '--allow-anonymous']);
    expect(await reads(proxy.connect())).to.eql(['data', 'data']);
  });

  for (const dropping of [[0], [1], [0, 1]]) {
    it(`stays closed when the password is dropped on node ${dropping.join(' and ')}`, async () => {
      await lock(cluster.nodes);
      const flags = [...EVERYWHERE, ...LOGIN, '--workers', dropping.length];
      const proxy = await runProxy(cluster.address, flags);
      expect(await reads(proxy.connect({ password: 'secret' }))).to.eql(['data', 'data']);
      await setDefault(
        dropping.map((index) => cluster.nodes[index]),
        'nopass',
      );
      for (const login of [{}, { password: 'guess' }, { user: 'default', password: 'guess' }]) {
        expect(await reads(proxy.connect(login))).to.eql(['refused', 'refused']);
      }
      expect(await reads(proxy.connect(OPERATOR))).to.eql(['data', 'data']);
    });
  }

  it('does not admit a named user that has no password', async () => {
    await lock(cluster.nodes);
    for (const node of cluster.nodes) {
      await node.call('ACL', 'SETUSER', 'guest', 'on', 'nopass', '~*', '+@all');
    }
    const proxy = await runProxy(cluster.address, [...EVERYWHERE, ...LOGIN]);
    const guest = proxy.connect({ user: 'guest', password: 'guess' });
    expect(await reads(guest)).to.eql(['refused', 'refused']);
  });

  it('says so if this machine has no such address', async () => {
    const failing = (host: string) =>
      errorOf(2, cluster.address, '--listen', `${host}:0`, '--allow-anonymous');
    expect((await failing('192.0.2.1')).message).to.include('does not have that address');
  });
});
