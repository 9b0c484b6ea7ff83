import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { chooseRebalance, chooseReshard } from '../../src/compat/choices.js';
import { Roster } from '../../src/compat/roster.js';
import { SlotSet } from '../../src/topology/slots.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, type RunOptions } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import { redisCli } from '../support/redis-cli.js';
import { makeTls } from '../support/tls.js';

describe('rct --cluster and redis-cli, on one cluster', () => {
  let cluster: TestCluster;
  before(async () => {
    const slots = [
      '0-99,200,5000-8999',
      '100-199,201-4201',
      '4202-4999,9000-12302',
      '12303-16383',
      '',
    ];
    cluster = await startCluster({ slots, spare: 1 });
    await fill(cluster, 2048, { slots: [5, 150] });
  });

  /** Both exit with this code and print the same, but for rct's remarks. */
  async function expectSame(code: number, args: (string | number)[], options?: RunOptions) {
    const [theirs, ours] = [await redisCli(args, options), await rctExits(code, args, options)];
    const linesOf = (text: string) =>
      text.split('\n').filter((line) => line !== '' && !line.startsWith('*** '));
    expect([theirs.code, ours.stderr], theirs.output).to.deep.equal([code, '']);
    expect(linesOf(ours.stdout)).to.deep.equal(linesOf(theirs.stdout));
    return ours.stdout;
  }

  it('choose the same slots in any rebalance and any reshard', async () => {
    const roster = new Roster(await cluster.observe());
    const name = (id: string) => cluster.node(id).address;
    const weights = fc.array(fc.constantFrom(0.01, 0.7, 1, 1, 1.01, 3), {
      minLength: 5,
      maxLength: 5,
    });
    await fc.assert(
      fc.asyncProperty(weights, fc.constantFrom(0, 2, 60), async (list, threshold) => {
        const nodes = roster.primaries.map(({ id, slots }, i) => ({ id, slots, weight: list[i] }));
        const { stdout } = await redisCli([
          ...[
            '--cluster',
            'rebalance',
            cluster.address,
            '--cluster-simulate',
            '--cluster-use-empty-masters',
          ],
          ...[
            '--cluster-threshold',
            threshold,
            '--cluster-weight',
            ...nodes.map(({ id, weight }) => `${id}=${weight}`),
          ],
        ]);
        const ours = chooseRebalance(nodes, threshold).map(
          ({ from, to, slots }) => `Moving ${slots.size} slots from ${name(from)} to ${name(to)}`,
        );
        expect(ours).to.deep.equal(stdout.match(/^Moving .*/gm) ?? []);
      }),
      { numRuns: 25 },
    );
    await fc.assert(
      fc.asyncProperty(fc.nat(4), fc.integer({ min: 1, max: 3000 }), async (target, amount) => {
        const to = roster.primaries[target].id;
        const { stdout } = await redisCli([
          '--cluster',
          'reshard',
          cluster.address,
          '--cluster-from',
          'all',
          '--cluster-to',
          to,
          '--cluster-slots',
          amount,
        ]);
        const moves = chooseReshard(
          roster.primaries.filter(({ id }) => id !== to),
          to,
          amount,
        );
        const ours = moves.flatMap(({ from, slots }) =>
          [...slots].map((slot) => `Moving slot ${slot} from ${from}`),
        );
        // valkey-cli 9 lists ranges.
        const theirs = [...stdout.matchAll(/Moving slot (?:range )?(.+) from (\w+)/g)].flatMap(
          ([, range, from]) =>
            [...SlotSet.parse(range.split(/[ ,]+/).join())].map(
              (slot) => `Moving slot ${slot} from ${from}`,
            ),
        );
        expect(ours).to.deep.equal(theirs);
      }),
      { numRuns: 15 },
    );
  });

  it('add a replica to the same primary, and print the same check and info', async () => {
    const { id } = new Roster(await cluster.observe()).primaries[0];
    await rctExits(0, [
      '--cluster',
      'add-node',
      cluster.spares[0].address,
      cluster.address,
      '--cluster-replica',
    ]);
    expect((await cluster.spares[0].myself()).primaryId)
      .to.equal(id)
      .and.equal(cluster.primaries[0].id);
    await expectSame(0, ['--cluster', 'check', cluster.address]);
    await expectSame(0, ['-c', '--cluster', 'info', 'localhost', cluster.primaries[0].port]);
  });

  it('print the same replies to call, with an argument from standard input', async () => {
    const call = ['--cluster', 'call', cluster.address];
    await expectSame(0, [...call, 'GET', 'bar', '--cluster-only-masters']);
    const script = 'return {1,{false,ARGV[1]}}';
    const ours = await rctExits(0, ['-x', ...call, 'EVAL', script, 0], { input: 'a\r\nb' });
    // redis-cli 6 has no -x for --cluster.
    const theirs = await redisCli([...call, 'EVAL', script, 0, 'a\r\nb']);
    const replies = (text: string) => text.slice(text.indexOf(`${cluster.address}: `));
    expect(replies(ours.stdout)).to.equal(replies(theirs.stdout)).and.include('a\r\nb');
  });

  it('set the same timeout', async () => {
    await expectSame(0, ['--cluster', 'set-timeout', cluster.address, 20000]);
    await rctExits(1, ['--cluster', 'set-timeout', cluster.address, 99]);
    await rctExits(0, ['--cluster', 'set-timeout', cluster.address, 21000]);
    for (const node of cluster.nodes)
      expect(`${await node.call('CONFIG', 'GET', 'cluster-node-timeout')}`).to.include('21000');
  });

  it('report an open slot alike, and refuse to reshard beside it', async () => {
    const [, source, target] = cluster.primaries;
    await target.call('CLUSTER', 'SETSLOT', 150, 'IMPORTING', source.id);
    onCleanup(() => target.call('CLUSTER', 'SETSLOT', 150, 'STABLE'));
    await expectSame(1, ['--cluster', 'check', cluster.address]);
    const { stdout } = await rctExits(1, ['--cluster', 'rebalance', cluster.address]);
    expect(stdout).to.include('Please fix your cluster problems before rebalancing');
  });

  it('ends where redis-cli would ask for ever, and only simulates a simulated reshard', async () => {
    const reshard = ['--cluster', 'reshard', cluster.address];
    expect((await rctExits(1, reshard, { input: '5\n' })).stdout).to.include('Give --cluster-to.');
    const { id } = cluster.primaries[4];
    await rctExits(0, [
      ...reshard,
      '--cluster-to',
      id.toUpperCase(),
      '--cluster-slots',
      5,
      '--cluster-from',
      'all',
      '--cluster-yes',
      '--cluster-simulate',
    ]);
    expect((await cluster.node(id).myself()).slots.size).to.equal(0);
  });

  it('passes a dead replica, as redis-cli does, but names it and can remove it', async () => {
    const [replica] = cluster.spares;
    await replica.kill();
    const { stdout, stderr } = await rctExits(0, ['--cluster', 'check', cluster.address]);
    expect([stdout.includes(`*** ${replica.address}`), stderr]).to.deep.equal([true, '']);
    await rctExits(0, ['--cluster', 'del-node', cluster.address, replica.id]);
    await cluster.expectHealthy();
    expect((await rctExits(1, ['--cluster', 'check', replica.address])).stderr).to.include(
      'refused',
    );
  });
});

describe('rct --cluster fix', () => {
  it('gives up the data of a lost shard only with its flag and a typed yes', async () => {
    const cluster = await startCluster({ config: { 'cluster-node-timeout': 1000 } });
    const [{ address }, , lost] = cluster.primaries;
    await lost.kill();
    await eventually(async () => (await cluster.observe()).byId.get(lost.id)?.failed);
    const fix = ['--cluster', 'fix', address, '--cluster-yes'];
    const flag = '--cluster-fix-with-unreachable-masters';
    expect((await rctExits(1, fix, { input: 'yes' })).stdout).to.include(flag);
    await rctExits(1, [...fix, flag]);
    expect((await cluster.ownerOf(16383)).id).to.equal(lost.id);
    const { stdout } = await rctExits(0, [...fix, flag], { input: 'yes' });
    expect(stdout).to.match(/\[OK\] All 16384 slots covered\.$/);
  });
});

describe("redis-cli's ways to log in", () => {
  it('work with TLS and a named user, and print no warning', async () => {
    const [tls, authorities] = [await makeTls(), tempDir()];
    copyFileSync(tls.cert, join(authorities, 'ca.pem'));
    const { address } = await startCluster({
      shards: 1,
      config: (at) => ({ ...tls.config(at), user: ['default off', 'ops on >s3cret ~* +@all'] }),
      access: { ...tls.access, user: 'ops', password: 's3cret' },
    });
    const check = ['--cluster', 'check', address, '--cert', tls.cert, '--key', tls.key];
    const runs: [number, ...string[]][] = [
      [
        0,
        '--tls',
        '--cacertdir',
        authorities,
        '--user',
        'ops',
        '-a',
        's3cret',
        '--tls-ciphersuites',
        'TLS_AES_128_GCM_SHA256',
      ],
      [0, '-u', 'rediss://ops:s3cret@localhost:1/3', '--insecure', '-t', '30.5'],
      [0, '--tls', '--cacert', tls.cert, '--user', 'ops', '--pass', 'outranked', '--askpass'],
      [1, '--tls', '--cacert', tls.cert, '-a', 's3cret'],
    ];
    for (const [code, ...options] of runs) {
      const { output, stderr } = await rctExits(code, [...options, ...check], {
        input: 's3cret\n',
      });
      expect([output.includes('s3cret'), stderr === '']).to.deep.equal([false, code === 0]);
    }
  });
});
