import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { ClusterLock } from '../../src/operations/lock.js';
import { documentedRules, startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import type { TestCluster } from '../support/cluster.js';
import { fill } from '../support/keys.js';

describe('call and set-timeout', () => {
  let cluster: TestCluster;
  let flags: string[];
  const asAdmin = ['--user', 'admin', '--password', 'admin-secret'];
  const call = (code: number, own: string[], ...command: string[]) =>
    rctExits(code, ['call', cluster.address, ...asAdmin, ...own, '--', ...command]);
  const setTimeoutTo = (code: number, ...args: string[]) =>
    rctExits(code, ['set-timeout', cluster.address, ...args, ...flags]);
  const timeouts = () =>
    Promise.all(
      cluster.nodes.map(
        async (node) => `${await node.call('CONFIG', 'GET', 'cluster-node-timeout')}`,
      ),
    );

  before(async () => {
    ({ cluster, flags } = await startClusterFor('set-timeout', { shards: 2, replicas: 1 }));
  });

  it('gives the reply of each node of a role, as the documented user', async () => {
    for (const node of cluster.nodes)
      await node.call('ACL', 'SETUSER', 'caller', 'on', '>secret', ...documentedRules('call'));
    const login = ['--user', 'caller', '--password', 'secret'];
    const args = ['call', cluster.address, '--replicas', '--json', ...login, 'cluster', 'myid'];
    const { json } = await rctExits(0, args);
    const replies = json.results.map(({ reply }: any) => reply);
    expect(replies).to.have.members(cluster.replicas.map(({ id }) => id));
  });

  it('takes the cluster from RCT_CLUSTER when no address stands before --', async () => {
    const run = (code: number, RCT_CLUSTER: string | undefined, name: string, ...args: string[]) =>
      rctExits(code, [name, ...asAdmin, '--json', ...args], { env: { RCT_CLUSTER } });
    const [exec, all, unset, misplaced] = await Promise.all([
      run(0, cluster.address, 'exec', '--', 'ECHO', '--'),
      run(0, cluster.address, 'call', '--', 'PING'),
      run(2, undefined, 'exec', '--', 'GET', 'k'),
      run(0, '127.0.0.1:1', 'exec', '--', cluster.address, 'PING'),
    ]);
    expect(exec.json.reply).to.equal('--');
    expect(all.json.results).to.have.length(cluster.nodes.length);
    expect(unset.json.error.message).to.equal('No cluster address was given.');
    expect(misplaced.json.reply).to.equal('PONG');
  });

  it('exits 1 with a result for each node when every node answers with an error', async () => {
    const { stdout } = await call(1, [], 'NO-SUCH-COMMAND');
    for (const { address } of cluster.nodes) expect(stdout).to.include(`${address}: (error) ERR`);
  });

  it('passes repeated, negative and binary arguments on unchanged', async () => {
    const words = ['a', '-1', 'b', '-1', '\\xff'];
    const { json } = await call(0, ['--json', '--escapes'], 'EVAL', 'return ARGV', '0', ...words);
    expect(json.results[0].reply).to.deep.equal(['a', '-1', 'b', '-1', { base64: '/w==' }]);
  });

  it('shows no secret, given or stored', async () => {
    const stored = await call(0, [], 'CONFIG', 'GET', 'masterauth');
    expect(stored.output).to.include('***').and.not.include('admin-secret');
    const given = await call(1, ['--verbose'], 'ACL', 'SETUSER', 'x', '<hunter2');
    expect(given.output).not.to.include('hunter2');
  });

  it('asks before a destructive command', async () => {
    await fill(cluster, 20);
    const { stderr } = await call(3, ['--primaries'], 'flushall');
    expect(stderr).to.include('FLUSHALL deletes every key');
    expect(await cluster.primaries[0].number('DBSIZE')).to.be.above(0);
    await call(0, ['--primaries', '--yes'], 'flushall');
    expect(await cluster.primaries[0].number('DBSIZE')).to.equal(0);
  });

  it('changes no timeout without consent, under a lock, or to a value out of range', async () => {
    const before = await timeouts();
    await setTimeoutTo(2, '99', '--yes');
    await setTimeoutTo(3, '20000');
    expect((await setTimeoutTo(0, '500', '--dry-run')).stdout).to.include('Warning');
    const handle = cluster.open();
    const lock = new ClusterLock(handle, 'reshard');
    await lock.acquire(await handle.observe());
    await setTimeoutTo(3, '20000', '--yes').finally(() => lock.release());
    expect(await timeouts()).to.deep.equal(before);
  });

  it('sets and saves the timeout on every node, as the documented user', async () => {
    await setTimeoutTo(0, '21000', '--yes');
    expect(new Set(await timeouts())).to.deep.equal(new Set(['cluster-node-timeout,21000']));
    for (const { dir } of cluster.nodes) {
      expect(readFileSync(join(dir, 'server.conf'), 'utf8')).to.include(
        'cluster-node-timeout 21000',
      );
    }
  });

  it('counts a shutdown as a success, and a dead node as a failure that stops no other', async () => {
    await call(0, ['--replicas', '--yes'], 'SHUTDOWN', 'NOSAVE');
    await Promise.all(cluster.replicas.map(({ server }) => server.ended));
    const results = [
      (await call(1, ['--json'], 'PING')).json.results,
      (await setTimeoutTo(1, '22000', '--yes', '--json')).json.results,
    ];
    for (const each of results) {
      const succeeded = each.filter(({ ok }: any) => ok).map(({ id }: any) => id);
      expect(succeeded).to.have.members(cluster.primaries.map(({ id }) => id));
      expect(each).to.have.length(4);
    }
  });
});
