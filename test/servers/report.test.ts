import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { searchLargestKeys } from '../../src/analyze/largest-keys.js';
import { sessionOf } from '../../src/cluster/session.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { isReachable, ownersOf } from '../../src/topology/topology.js';
import { documentedRules, startClusterFor } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import type { TestCluster } from '../support/cluster.js';
import { halfMove, setSlots } from '../support/damage.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';

const VALUE = 'a-private-value;';
const LARGE_KEYS = [Buffer.from('<script>alert(1)</script>'), Buffer.from([0xff, 0, 0x1b])];

describe('rct report', () => {
  let cluster: TestCluster;
  let flags: string[];
  let out = '';
  const page = () => readFileSync(out, 'utf8');
  const argsWith = (...more: (string | number)[]) => [
    'report',
    cluster.address,
    '--out',
    out,
    ...more,
  ];
  const report = (code: number, ...more: (string | number)[]) =>
    rctExits(code, argsWith(...flags, ...more));

  before(async () => {
    ({ cluster, flags } = await startClusterFor(['check', 'analyze'], {
      replicas: 1,
      config: { 'cluster-require-full-coverage': 'no', 'cluster-replica-no-failover': 'yes' },
    }));
    await fill(cluster, 900, { slots: [1, 2, 6000, 6001, 12_000, 12_001] });
    for (const [rank, key] of LARGE_KEYS.entries()) {
      const owner = await cluster.ownerOf(keySlot(key));
      await owner.call('SET', key, VALUE.repeat(10_000 / (rank + 1)));
    }
  });

  beforeEach(() => (out = join(tempDir(), 'cluster.html')));

  it('shows every node and the largest keys, and no value or password', async () => {
    const { json } = await report(0, '--top', 2, '--json');
    expect(json).to.deep.include({ file: out, ok: true, gaps: [] });
    expect(json.sample).to.eql({ measuredKeys: 902, complete: true });
    expect(json.largestKeys.map(({ key, type }: any) => [key, type])).to.eql([
      ['<script>alert(1)</script>', 'string'],
      [{ base64: LARGE_KEYS[1].toString('base64') }, 'string'],
    ]);
    for (const { address } of cluster.nodes) expect(page()).to.include(address);
    expect(page()).to.include('alert(1)').and.include('"\\xff\\x00\\x1b"');
    expect(page()).to.include('Every key was measured (902 keys)');
    expect(page()).not.to.match(/<script|a-private-value|-secret/);
    expect(readdirSync(join(out, '..'))).to.eql(['cluster.html']);
  });

  it('says that a sample is partial', async () => {
    const { json } = await report(0, '--sample', 10, '--json');
    expect(json.sample.complete).to.equal(false);
    expect(page()).to.include('This list is partial');
  });

  it('reads and names no key with --top 0, and gives stdout to the page with --out -', async () => {
    out = '-';
    const { stdout, stderr } = await report(0, '--top', 0, '--verbose');
    expect(stdout)
      .to.match(/^<!doctype html>[^]*<\/html>$/)
      .and.not.include('alert(1)');
    expect(stderr)
      .to.include('CLUSTER NODES')
      .and.not.match(/GETKEYSINSLOT|MEMORY USAGE/);
    await report(2, '--json');
  });

  it('says what a user who may not read keys could not read', async () => {
    const rules = ['on', '>watcher-secret', ...documentedRules('check')];
    await Promise.all(
      cluster.nodes.map((node) => node.call('ACL', 'SETUSER', 'watcher', ...rules)),
    );
    const watcher = ['--user', 'watcher', '--password', 'watcher-secret'];
    const { json } = await rctExits(0, argsWith(...watcher, '--json'));
    expect(json.gaps.map(({ code, nodes }: any) => [code, nodes.length])).to.eql([
      ['keys-unread', 3],
    ]);
    expect(page()).to.include('No key could be measured').and.include('+cluster|getkeysinslot');
  });

  it('fails on a warning only with --strict', async () => {
    const oneZone = cluster.nodes.flatMap(({ address }) => ['--zone', `${address}=east`]);
    await report(0, ...oneZone);
    expect(page()).to.include('Shards 1, 2 and 3 have no synced copy anywhere else');
    await report(1, ...oneZone, '--strict');
    expect(page()).to.include('Not healthy');
  });

  it("writes the page of a broken cluster, with the caller's flags and not the password", async () => {
    const [from, to] = cluster.primaries;
    onCleanup(() => Promise.all([from, to].map((node) => setSlots(node, [77], 'STABLE'))));
    await halfMove(from, to, 77, 0);
    const address = `redis://operator:operator-secret@${cluster.address}`;
    const { stdout } = await rctExits(1, ['report', address, '--out', out]);
    expect(stdout).to.include('open-slot').and.include(`Wrote the report to ${out}`);
    expect(page()).to.include(`<code>rct fix ${cluster.address} --user operator</code>`);
    expect(page()).to.include('1 slot (77)').and.not.include('-secret');
  });

  it('replaces an earlier page with the error when it cannot log in, behind a link too', async () => {
    const target = join(tempDir(), 'target.html');
    // Reports of every release begin like this.
    writeFileSync(
      target,
      '<!doctype html>\n<meta name="generator" content="rct-report 0.1.0">Healthy',
    );
    symlinkSync(target, out);
    await rctExits(4, argsWith('--user', 'operator', '--password', 'wrong-secret'));
    expect(lstatSync(out).isSymbolicLink()).to.equal(true);
    expect(page())
      .to.include('The cluster could not be read')
      .and.not.match(/Healthy|-secret/);
  });

  it('refuses a bad --out before it connects, and keeps what is there', async () => {
    const folder = tempDir();
    const notes = join(folder, 'notes.html');
    writeFileSync(notes, '<!doctype html>My notes');
    for (out of [notes, folder, join(folder, 'missing/a.html'), join(notes, 'a.html'), '']) {
      const { json, stderr } = await report(2, '--json', '--verbose');
      expect(json.error.code, out).to.equal('cannot-write');
      expect(stderr).not.to.include('INFO');
    }
    expect(readFileSync(notes, 'utf8')).to.equal('<!doctype html>My notes');
    expect(readdirSync(folder)).to.eql(['notes.html']);
  });

  it('ends the search on time when a node hangs, and keeps what the others gave', async () => {
    const handle = cluster.open({ timeoutMs: 600_000, connectTimeoutMs: 600_000 });
    const owners = ownersOf(await handle.observe()).filter(isReachable);
    cluster.primaries[2].freeze();
    onCleanup(() => cluster.primaries[2].thaw());
    const limits = { top: 3, sampleSize: 1000, sampleTimeMs: 3000 };
    const { shards, largestKeys } = await searchLargestKeys(sessionOf(handle), owners, limits);
    expect(shards.map(({ outcome }) => outcome)).to.eql(['whole', 'whole', 'out-of-time']);
    expect(largestKeys).to.have.length(3);
  });

  it('writes nothing when it is stopped', async () => {
    cluster.replicas[0].freeze();
    onCleanup(() => cluster.replicas[0].thaw());
    const run = startRct(argsWith(...flags, '--verbose'));
    await eventually(() => run.stderr().includes('CLUSTER NODES'));
    run.kill('SIGINT');
    expect((await run.done).code).to.equal(130);
    expect(existsSync(out)).to.equal(false);
  });

  it('shows a dead primary, and the keys of the others', async () => {
    const dead = cluster.primaries[2];
    await dead.kill();
    const { json } = await report(1, '--json');
    expect(json.gaps.map(({ code, nodes }: any) => [code, nodes])).to.eql([
      ['node-unread', [dead.address]],
    ]);
    expect(json.sample.complete).to.equal(false);
    expect(json.sample.measuredKeys).to.be.within(600, 602);
    expect(page()).to.include('The owner does not answer').and.include('refused the connection');
  });
});
