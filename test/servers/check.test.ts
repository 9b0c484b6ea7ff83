import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { checkCluster } from '../../src/cluster/check.js';
import { sessionOf } from '../../src/cluster/session.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill, tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { parseMetrics, parseXml } from '../support/report-parsers.js';

const check = (cluster: TestCluster, access = {}) => checkCluster(sessionOf(cluster.open(access)));
const codesOf = ({ findings }: { findings: readonly { code: string }[] }) =>
  findings.map(({ code }) => code);
const setSlots = (node: TestNode, slots: Iterable<number>, ...state: string[]) =>
  node.connection.batch([...slots].map((slot): Command => ['CLUSTER', 'SETSLOT', slot, ...state]));

describe('check and info', () => {
  let cluster: TestCluster;
  let flags: string[];
  before(async () => {
    ({ cluster, flags } = await startClusterFor('check', { replicas: 1 }));
    await fill(cluster, 300, { slots: [0, 6000, 12000] });
  });

  /** Leaves a key of a slot of the first primary on the second, until the test ends. */
  async function strandKey(slot: number) {
    const [[owner, holder], key] = [cluster.primaries, `${tagOf(slot)}stray`];
    const asImporter = async (command: Command) => {
      await setSlots(holder, [slot], 'IMPORTING', owner.id);
      await holder.connection.batch([['ASKING'], command]);
      await setSlots(holder, [slot], 'STABLE');
    };
    await asImporter(['SET', key, 'x']);
    onCleanup(() => asImporter(['DEL', key]));
  }

  it('passes a healthy cluster strictly, with the documented user, and writes nothing', async () => {
    const changes = () =>
      Promise.all(
        cluster.primaries.map(async (node) =>
          (await node.info()).fields.get('rdb_changes_since_last_save'),
        ),
      );
    const before = await changes();
    const { stdout, stderr } = await rctExits(0, ['check', cluster.address, '--strict', ...flags]);
    expect(stdout).to.include('Healthy: 3 shards, 6 nodes, 300 keys.').and.include('fail over');
    expect(stderr).to.equal('');
    expect(await changes()).to.deep.equal(before);
  });

  it('makes one finding of thousands of slots that are importing on one side', async () => {
    const [[source, target], slots] = [cluster.primaries, SlotSet.parse('0-999,2000-2999')];
    // Valkey would wait for the replica after each of them.
    await cluster.replicas[1].kill();
    await setSlots(target, slots, 'IMPORTING', source.id);
    const { json } = await rctExits(1, ['check', cluster.address, '--json', ...flags]);
    await setSlots(target, slots, 'STABLE');
    await cluster.replicas[1].restart();
    await cluster.becomesHealthy();
    const [found, ...others] = json.findings.filter(({ code }: any) => code === 'open-slot');
    expect([json.ok, others, found.slots]).to.deep.equal([false, [], slots.ranges]);
    expect(found.message).to.include(
      `${source.address} holds 100 keys and ${target.address} holds 0 keys`,
    );
    expect(found.commands).to.deep.equal([['rct', 'fix', cluster.address, '--user', 'operator']]);
  });

  it('finds stranded keys by default, in every format', async () => {
    await strandKey(7);
    const run = (format: string) =>
      rctExits(1, ['check', cluster.address, '--format', format, ...flags]);
    const [json, junit, metrics] = await Promise.all([
      run('json'),
      run('junit'),
      run('prometheus'),
    ]);
    expect(codesOf(json.json)).to.deep.equal(['stranded-keys']);
    expect(json.json.findings[0].nodes).to.deep.equal([cluster.primaries[1].address]);
    const failures = parseXml(junit.stdout).filter(({ name }) => name === 'failure');
    expect(failures.map(({ text }) => text.includes('holds 1 key'))).to.deep.equal([true]);
    const raised = parseMetrics(metrics.stdout).rct_findings.filter(({ value }) => value !== '0');
    expect(raised.map(({ labels }) => labels.code)).to.deep.equal(['stranded-keys']);
  });

  it('finds them with no scripts, and says so when it cannot count', async () => {
    await strandKey(7);
    const checkWithout = async (...denied: string[]) => {
      for (const node of cluster.nodes)
        await node.call('ACL', 'SETUSER', 'limited', 'reset', 'on', '>pw', '+@all', ...denied);
      return codesOf(await check(cluster, { user: 'limited', password: 'pw' }));
    };
    expect(await checkWithout('-@scripting')).to.deep.equal(['stranded-keys']);
    const listing = ['+cluster|nodes', '+cluster|info', '+cluster|myid'];
    expect(await checkWithout('-cluster', ...listing)).to.deep.equal(['check-incomplete']);
  });

  it('does not call keys stranded that arrive while it looks', async () => {
    const [[source, target], key] = [cluster.primaries, `${tagOf(9)}moving`];
    const relay = await startRelay(target.server.address);
    relay.onRequest = async (chunk) => {
      if (!chunk.includes('EVAL')) return;
      relay.onRequest = undefined;
      await setSlots(target, [9], 'IMPORTING', source.id);
      await target.connection.batch([['ASKING'], ['SET', key, 'x']]);
    };
    const result = await check(cluster, { map: [relay.rule] });
    const [, deleted] = await target.connection.batch([['ASKING'], ['DEL', key]]);
    await setSlots(target, [9], 'STABLE');
    expect([deleted, result.findings]).to.deep.equal([1, []]);
  });

  it('fails on warnings only when strict', async () => {
    await cluster.replicas[0].call('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    onCleanup(() => cluster.replicas[0].call('CONFIG', 'SET', 'maxmemory-policy', 'noeviction'));
    expect(await check(cluster)).to.include({ ok: true });
    const { stdout } = await rctExits(1, ['check', cluster.address, '--strict', ...flags]);
    expect(stdout)
      .to.include('WARNING config-drift')
      .and.include('SET maxmemory-policy noeviction');
  });

  it('fails on a dead replica, at the end of --wait too, and waits for its return', async () => {
    const [replica] = cluster.replicas;
    await replica.kill();
    const result = await checkCluster(sessionOf(cluster.open()), { waitMs: 100 });
    expect([result.ok, codesOf(result)]).to.deep.equal([false, ['node-unreachable', 'no-replica']]);
    const waiting = startRct(['check', cluster.address, '--wait', '90s', '--verbose', ...flags]);
    await eventually(() => waiting.stderr().includes('CLUSTER NODES'));
    await replica.restart();
    expect((await waiting.done).code).to.equal(0);
  });

  it('calls a replica that was reset a ghost', async () => {
    const replica = cluster.replicas[2];
    await replica.call('CLUSTER', 'RESET', 'HARD');
    const { findings } = await check(cluster);
    expect(findings.find(({ code }) => code === 'ghost-node')?.nodes).to.deep.equal([replica.id]);
  });

  it('still writes a report for monitors when nothing answers', async () => {
    const gone = cluster.replicas[2];
    await gone.kill();
    const run = (format: string) => rctExits(4, ['check', gone.address, '--format', format]);
    const [json, junit, metrics] = await Promise.all([
      run('json'),
      run('junit'),
      run('prometheus'),
    ]);
    expect(json.json.error.code).to.equal('node-unreachable');
    expect(parseXml(junit.stdout).at(-1)).to.include({ name: 'error' });
    expect(parseMetrics(metrics.stdout).rct_up[0].value).to.equal('0');
  });
});

describe('a cluster on one host', () => {
  it('is told what losing the host would do, and when it is down', async () => {
    const cluster = await startCluster({ shards: 1, replicas: 1, hosts: ['127.0.0.1'] });
    const result = await check(cluster);
    expect(codesOf(result)).to.deep.equal(['shared-failure-domain', 'quorum-at-risk']);
    expect(result.outages.map(({ outcome }) => outcome)).to.deep.equal(['slots-lost']);
    await cluster.primaries[0].call('CLUSTER', 'DELSLOTS', 5);
    await eventually(async () =>
      expect(codesOf(await check(cluster))).to.include.members(['cluster-down', 'uncovered-slots']),
    );
  });
});

describe('info', () => {
  it('shows shards with the documented user, and watches on when its node dies', async () => {
    const { cluster, flags } = await startClusterFor('info', { shards: 2 });
    const [first, second] = cluster.primaries;
    const { stdout } = await rctExits(0, [
      'info',
      first.address,
      '--zone',
      `${first.address}=east`,
      ...flags,
    ]);
    expect(stdout).to.match(/^\S+ +\w{8} +east +8,192 +0 /m);
    expect(stdout).to.include(`${'#'.repeat(16)}${'.'.repeat(16)}  0-8191`);

    const watching = startRct([
      'info',
      first.address,
      '--watch',
      '--interval',
      '50ms',
      '--verbose',
      ...flags,
    ]);
    const looks = () => watching.stderr().split(`${second.address} CLUSTER NODES`).length;
    await eventually(() => looks() > 2);
    await first.kill();
    const seen = looks();
    await eventually(() => looks() > seen + 2);
    watching.kill('SIGINT');
    const { code, stdout: frames } = await watching.done;
    expect(code).to.equal(130);
    expect(frames).to.match(new RegExp(`${first.address} .* unreachable`));
  });
});
