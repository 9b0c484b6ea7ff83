import { expect } from 'chai';
import { asNumber } from '../../src/connection/replies.js';
import { rebalance } from '../../src/operations/rebalance.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf, type Entries } from '../support/keys.js';
import { handMadeMoves, moveRange, slots } from '../support/moves.js';
import { startRelay } from '../support/relay.js';
import { makeTls } from '../support/tls.js';
import { startWriter } from '../support/writer.js';

describe('rct reshard', () => {
  let cluster: TestCluster;
  let keys: Entries;
  const run = (code: number, ...args: (string | number)[]) =>
    rctExits(code, ['reshard', cluster.address, ...args]);
  const layout = async () => (await cluster.observe()).nodes.map((node) => `${node.slots}`);

  before(async () => {
    cluster = await startCluster({ shards: 4, replicas: 1 });
    keys = await fill(cluster, 20_000);
  });

  it('moves exactly 101 slots from three sources under writes, and check passes at once', async () => {
    const target = cluster.primaries[3];
    const writer = await startWriter(cluster, { slots: slots('0-40,4096-4130,8192-8230') });
    const { json } = await run(
      0,
      '--to',
      target.address,
      '--slots',
      101,
      '--from',
      'all',
      '--yes',
      '--json',
    );
    await cluster.expectHealthy();
    await rctExits(0, ['check', cluster.address]);
    expect(json).to.include({ status: 'done', movedSlots: 101 });
    expect(`${(await target.myself()).slots}`).to.equal('0-33,4096-4129,8192-8224,12288-16383');
    const { acknowledged, errors } = await writer.stop();
    expect(errors).to.be.empty;
    await expectKeys(cluster, new Map([...keys, ...acknowledged]));
  });

  it('leaves the cluster agreed every time, back and forth', async () => {
    for (let round = 0; round < 6; round++) {
      await moveRange(cluster, '1000-1300', cluster.primaries[(round + 1) % 2]);
      await cluster.expectHealthy();
    }
    expect((await moveRange(cluster, '1000-1300', cluster.primaries[0])).status).to.equal(
      'unchanged',
    );
    await expectKeys(cluster, keys);
  });

  it('changes nothing without consent, and estimates the data in a dry run', async () => {
    const before = await layout();
    const args = ['--to', cluster.primaries[1].id.slice(0, 10), '--range', '2000-2999'];
    const refused = await run(3, ...args);
    expect(refused.stdout).to.include('Move 1,000 slots');
    expect(refused.stderr).to.include('--yes');
    const { json } = await run(0, ...args, '--dry-run', '--json');
    const counts = await cluster.primaries[0].connection.batch(
      [...slots('2000-2999')].map((slot) => ['CLUSTER', 'COUNTKEYSINSLOT', slot]),
    );
    const { estimate } = json.plan.steps[0].moves[0];
    expect(estimate.keys).to.equal(counts.map(asNumber).reduce((a, b) => a + b));
    expect(estimate.bytes / estimate.keys).to.be.within(30, 200);
    expect(await layout()).to.eql(before);
  });

  it('names what is wrong with its flags', async () => {
    const [{ address }] = cluster.primaries;
    const cases: [number, (string | number)[], string][] = [
      [2, ['--to', address], '--slots and --from'],
      [2, ['--to', address, '--range', '5-1'], '--range'],
      [2, ['--to', 'f'.repeat(40), '--range', '1'], 'No node'],
      [2, ['--to', cluster.replicas[0].address, '--slots', 1, '--from', 'all'], 'is a replica'],
      [3, ['--to', address, '--slots', 16000, '--from', 'all'], 'fewer than'],
    ];
    for (const [code, args, text] of cases) {
      expect((await run(code, ...args, '--yes')).stderr).to.include(text);
    }
  });

  it('carries binary names, every type and expiry times unchanged', async () => {
    const [source, target] = cluster.primaries;
    const name = (bytes: string) => Buffer.from(`${tagOf(3000)}${bytes}`, 'latin1');
    const made = [
      ['SET', name('nul\0'), Buffer.of(0, 255), 'EX', 5000],
      ['RPUSH', name('\xff\xfe'), 'a', 'b'],
      ['SADD', name('\r\n'), 1, 2],
      ['HSET', name(' "quoted" '), 'field', 'value'],
      ['ZADD', name('KEYS'), 1.5, 'member'],
      ['XADD', name('stream'), '1-1', 'field', 'value'],
      ['SET', name('large'), Buffer.alloc(300_000, 'x')],
    ] as const;
    await source.connection.batch([...made, ['XGROUP', 'CREATE', name('stream'), 'group', 0]]);
    const dumps = (node: typeof source) =>
      node.connection.batch(made.map(([, key]) => ['DUMP', key]));
    const before = await dumps(source);
    await moveRange(cluster, '3000', target);
    expect(await dumps(target)).to.eql(before);
    expect(await target.number('TTL', made[0][1])).to.be.within(4000, 5000);
    expect(await target.number('TTL', made[1][1])).to.equal(-1);
  });

  it('empties a slot that holds more keys than one listing', async () => {
    const crowded = await fill(cluster, 11_000, { slots: [3100], prefix: 'crowd' });
    const { movedKeys } = await moveRange(cluster, '3100', cluster.primaries[2]);
    expect(movedKeys).to.be.at.least(11_000);
    await expectKeys(cluster, crowded);
  });

  it('swaps slots between two primaries, whose trial deliveries must not block each other', async () => {
    const [a, b] = cluster.primaries;
    const [ofA, ofB] = [slots('2000-2099'), slots('6000-6099')];
    const relays = await Promise.all([a, b].map((node) => startRelay(node.server.address)));
    let [inFlight, most] = [0, 0];
    for (const relay of relays) {
      relay.onRequest = async (chunk) => {
        if (!chunk.includes('COPY')) return;
        most = Math.max(most, ++inFlight);
        // Long enough for the other trial to arrive, if it does not wait its turn.
        await eventually(() => inFlight > 1, 500).catch(() => undefined);
        inFlight--;
      };
    }
    const access = { map: relays.map(({ rule }) => rule) };
    await cluster.change(
      handMadeMoves([
        [a, b, ofA],
        [b, a, ofB],
      ]),
      { access, moving: { engine: 'migrate' } },
    );
    expect(most).to.equal(1);
    await expectKeys(cluster, keys);
  });

  it('excludes a second rct, and on Ctrl-C closes its slots and prints the rest', async () => {
    const target = cluster.primaries[0];
    const args = ['--to', target.address, '--range', '9000-11999', '--yes'];
    const slow = startRct(['reshard', cluster.address, ...args, '--rate', 50]);
    await eventually(async () => (await target.myself()).slots.has(9000));
    expect((await run(3, ...args)).stderr).to.match(/Another operation.*rct reshard.*pid \d+/);

    slow.kill('SIGINT');
    const { code, stderr } = await slow.done;
    expect(code, stderr).to.equal(130);
    expect((await cluster.expectHealthy()).byId.get(target.id)!.slots.has(11999)).to.equal(false);
    const rest = /rct (reshard .* --range \d+-11999)$/m.exec(stderr)![1];
    await rctExits(0, [...rest.split(' '), '--yes']);
    expect(slots('9000-11999').minus((await target.myself()).slots).size).to.equal(0);
    await expectKeys(cluster, keys);
  });

  it('drains two primaries that have replicas, through their change of role', async () => {
    const drained = cluster.primaries.slice(0, 2);
    const weights = drained.flatMap(({ address }) => ['--weight', `${address}=0`]);
    await rctExits(0, ['rebalance', ...weights, cluster.address, '--yes']);
    const after = await cluster.expectHealthy();
    const sizes = cluster.primaries.map(({ id }) => after.byId.get(id)!.slots.size);
    expect(sizes).to.eql([0, 0, 8192, 8192]);
    const again = rebalance({ weights: drained.map(({ id }) => ({ node: id, weight: 0 })) });
    expect((await cluster.change(again)).status).to.equal('unchanged');
    await expectKeys(cluster, keys);
  });
});

describe('rct reshard with access control', () => {
  it('works as the documented user, and refuses beforehand without MIGRATE', async () => {
    const { cluster, access, flags } = await startClusterFor('reshard', { shards: 2 });
    const [source, target] = cluster.primaries;
    const keys = await fill(cluster, 500, { slots: slots('0-49') });
    await source.call('ACL', 'SETUSER', access.user, '-migrate');
    const error = await expectError(
      'permission-denied',
      moveRange(cluster, '0-49', target, { access }),
    );
    expect(error).to.include({ kind: 'refused' }).and.property('remedy').includes('+migrate');
    await cluster.expectHealthy();

    await source.call('ACL', 'SETUSER', access.user, '+migrate');
    await target.call('ACL', 'SETUSER', access.user, '-exec');
    const noExec = await expectError(
      'permission-denied',
      moveRange(cluster, '0-49', target, { access }),
    );
    expect(noExec.remedy).to.include('+exec');
    await target.call('ACL', 'SETUSER', access.user, '+exec');
    const args = ['--to', target.id, '--range', '0-49', '--yes', '--verbose', ...flags];
    const { output } = await rctExits(0, ['reshard', cluster.address, ...args]);
    expect(output).to.include('AUTH2 operator ***').and.not.include(access.password);
    await expectKeys(cluster, keys);
  });

  it('works over mutual TLS with certificates for a DNS name only', async () => {
    const tls = await makeTls({ names: 'DNS:cluster.example' });
    const cluster = await startCluster({ shards: 2, config: tls.config, access: tls.access });
    const keys = await fill(cluster, 500, { slots: slots('0-49') });
    const args = ['reshard', cluster.address, '--to', cluster.primaries[1].id, '--range', '0-49'];
    await rctExits(4, [...args, '--yes', ...tls.flags]);
    await rctExits(0, [...args, '--yes', ...tls.flags, '--sni', 'cluster.example']);
    await expectKeys(cluster, keys);
  });
});
