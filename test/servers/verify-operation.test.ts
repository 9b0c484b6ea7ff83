import { expect } from 'chai';
import { failover } from '../../src/operations/failover.js';
import { reshard } from '../../src/operations/reshard.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { halfMove } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { flush } from '../support/sample-content.js';
import { ROLL_CALL, tamperBefore, verifiedChange } from '../support/verified-change.js';

describe('--verify and --canary', () => {
  let cluster: TestCluster;
  let flags: string[];
  let source: TestNode, target: TestNode;
  before(async () => {
    const commands = ['reshard', '--verify', '--canary'];
    ({ cluster, flags } = await startClusterFor(commands, { replicas: 1 }));
    [source, target] = cluster.primaries;
  });
  beforeEach(() => flush(cluster));

  const move = (range: string, ...more: string[]) =>
    ['reshard', cluster.address, '--to', target.id, '--range', range, '--yes', ...flags].concat(
      more,
    );
  const canariesAt = async (node: TestNode) => (await node.call('KEYS', 'rct:*')) as Buffer[];
  const canaries = async () => (await Promise.all(cluster.primaries.map(canariesAt))).flat();

  it('reports on a move, and writes nothing', async () => {
    await fill(cluster, 200, { slots: SlotSet.parse('0-9') });
    const { stdout } = await rctExits(0, move('0-9', '--verify'));
    expect(stdout).to.match(
      /Verified:[^]*0 errors[^]*longest gap[^]*200 left, 200 arrived, 0 lost/,
    );
    for (const node of cluster.primaries) {
      expect([...(await node.info()).fields.keys()]).not.to.include('cmdstat_set');
    }
  });

  it('exits 1 when the target loses its keys', async () => {
    await fill(cluster, 50, { slots: SlotSet.parse('10-19') });
    const relay = await tamperBefore(target, ROLL_CALL, () => target.call('FLUSHALL'));
    const { json } = await rctExits(1, move('10-19', '--verify', '--json', '--map', relay.flag));
    expect(json.error.code).to.equal('verification-failed');
    expect(json.verification.keys).to.include({ left: 50, arrived: 0, lost: 50 });
    expect(json.verification.problems[0].slots).to.deep.equal([[10, 19]]);
  });

  it('names the problems of a fix too', async () => {
    await fill(cluster, 50, { slots: [300] });
    await halfMove(source, target, 300);
    const relay = await tamperBefore(target, ROLL_CALL, () => target.call('FLUSHALL'));
    const { stderr } = await rctExits(1, [
      'fix',
      cluster.address,
      '--verify',
      '--yes',
      ...flags,
      '--map',
      relay.flag,
    ]);
    expect(stderr).to.match(/verification failed\. At least \d+ keys of slot 300 did not arrive/);
  });

  it('fails for keys that vanish after they have arrived', async () => {
    await fill(cluster, 50, { slots: SlotSet.parse('20-29') });
    const relay = await tamperBefore(source, /\r\nNODE\r\n/, () => target.call('FLUSHALL'));
    const change = reshard({ to: target.id, range: SlotSet.parse('20-29') });
    const { problems } = await verifiedChange(cluster, change, { relay, engine: 'migrate' });
    expect(problems[0].message).to.include('50 keys of slots 20-29 vanished after arriving');
  });

  it('fails for a canary that is removed and for one that is changed', async () => {
    const relay = await tamperBefore(target, /IMPORTING/, async () => {
      const keys = await canariesAt(source);
      await source.connection.batch(keys.map((key, n) => (n % 2 ? ['DEL', key] : ['SET', key, 0])));
    });
    const change = reshard({ to: target.id, range: SlotSet.parse('30-39') });
    const { problems } = await verifiedChange(cluster, change, {
      relay,
      engine: 'migrate',
      mode: 'canary',
    });
    expect(problems.map(({ code }) => code)).to.deep.equal(['canary-lost']);
    // Only the one key that was being written at that moment can have been mended unseen.
    expect(problems[0].slots.size).to.be.at.least(64 + 10 - 2);
    expect(await canaries()).to.be.empty;
  });

  it('writes canaries that expire, and removes them when it is interrupted', async () => {
    await fill(cluster, 2000, { slots: SlotSet.parse('40-99') });
    const run = startRct(move('40-99', '--canary', '--rate', '100'));
    const bystander = cluster.primaries[2];
    const key = await eventually(async () => (await canariesAt(bystander))[0]);
    expect(await bystander.number('TTL', key)).to.be.within(1, 600);
    run.kill('SIGINT');
    const { code, output } = await run.done;
    expect(code, output).to.equal(130);
    expect(await canaries()).to.be.empty;
  });

  it('tells of a loss that it found before it was interrupted', async () => {
    await fill(cluster, 2000, { slots: SlotSet.parse('100-159') });
    const relay = await tamperBefore(target, ROLL_CALL, async () => {
      await target.call('FLUSHALL');
      run.kill('SIGINT');
    });
    const run = startRct(move('100-159', '--verify', '--rate', '200', '--map', relay.flag));
    const { code, stderr } = await run.done;
    expect(code, stderr).to.equal(130);
    expect(stderr).to.match(/Warning: At least \d+ keys of slots 100-\d+ did not arrive/);
  });

  it('refuses a user who may not write canaries, before it changes anything', async () => {
    await source.call('ACL', 'SETUSER', 'operator', '-set');
    const { stderr } = await rctExits(3, move('200', '--canary'));
    expect(stderr).to.include('+set');
    expect(await cluster.ownerOf(200)).to.equal(source);
  });

  it('counts no canary among the keys of the shards', async () => {
    const { replicas } = await startCluster({ replicas: 1 });
    const { json } = await rctExits(0, [
      'failover',
      replicas[0].address,
      '--canary',
      '-y',
      '--json',
    ]);
    expect(json.shards.map(({ primary }) => primary.keys)).to.eql([0, 0, 0]);
  });

  it('probes a failover with writes', async () => {
    const change = failover({ node: cluster.replicas[2].id, mode: 'coordinated' });
    const { ok, keys, probes } = await verifiedChange(cluster, change, { mode: 'canary' });
    expect({ ok, keys }).to.deep.equal({ ok: true, keys: undefined });
    expect(probes.moved + probes.retries).to.be.above(0);
    expect(await canariesAt(cluster.replicas[2])).to.be.empty;
  });
});
