import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { Redis } from 'ioredis';
import { sandboxDown } from '../../src/sandbox/down.js';
import { findServer } from '../../src/sandbox/find-server.js';
import { serverCacheFolder } from '../../src/sandbox/folders.js';
import { builtCommands } from '../cli/commands.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rct } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { ROOT, run } from './checkout.js';
import { needsSelfContainedNode, withoutNode } from './without-node.js';

describe('the single executable, with no Node on PATH', function () {
  this.timeout(600_000);
  let program = '';
  let alone: ReturnType<typeof withoutNode>;
  let cluster: TestCluster;
  let keys: Entries;

  before(async function () {
    needsSelfContainedNode(this);
    const built = (await run(ROOT, 'npm', 'run', '--silent', 'executable')).trim();
    program = join(tempDir(), 'my rct');
    copyFileSync(built, program);
    alone = withoutNode(program);
    cluster = new TestCluster(await startNodes(3));
    await alone.succeeds(['create', ...cluster.nodes.map(({ address }) => address), '--yes']);
    keys = await fill(cluster, 2000);
  });

  it('answers as the package does, to help, completion and mistakes', async () => {
    const lines = [
      ...['', '--version', '--help', 'help check', 'reshard -h', 'sandbox', 'sandbox up --help'],
      ...['completion bash', 'completion zsh', 'completion fish', '--cluster help'],
      ...['chek', 'chek --help', 'sandbox upp', 'sandbox down x', 'check --nope --json', '--nope'],
      ...['del-node', 'keyslot a --json', 'keyslot -- --help', '-h 127.0.0.1 -p 1 ping'],
    ];
    for (const line of lines) {
      const args = line.split(' ').filter(Boolean);
      const [{ exitCode, stdout, stderr }, usual] = await Promise.all([
        alone.start(args),
        rct(args),
      ]);
      expect([exitCode, stdout, stderr], line).to.eql([usual.code, usual.stdout, usual.stderr]);
    }
  });

  it('can load every command', async () => {
    for (const { name } of await builtCommands()) {
      if (name === 'help') continue;
      const { stderr } = await alone.start([...name.split(' '), '--no-such-flag']);
      expect(stderr, name).to.include('--no-such-flag').and.not.include('Unexpected error');
    }
  });

  it("reshards and checks, also with redis-cli's command line", async () => {
    const [{ address }, , { id }] = cluster.nodes;
    await alone.succeeds(['reshard', address, '--to', id, '--range', '0-999', '--verify', '--yes']);
    expect((await cluster.ownerOf(999)).id).to.equal(id);
    await expectKeys(cluster, keys);
    expect(JSON.parse(await alone.succeeds(['check', address, '--json'])).ok).to.equal(true);
    expect(await alone.succeeds(['--cluster', 'check', address])).to.include('All 16384 slots');
    writeFileSync(join(alone.cwd, 'cluster.yaml'), await alone.succeeds(['export', address]));
    await alone.succeeds(['plan', 'cluster.yaml']);
  });

  it('starts and removes sandboxes', async () => {
    const env = { RCT_SERVER: await findServer(), HOME: tempDir(), TMPDIR: tempDir() };
    onCleanup(() => sandboxDown(join(env.HOME, '.local/state/rct/sandbox'), { timeoutMs: 60_000 }));
    const flags = ['--shards', 1, '--replicas', 0];
    expect(await alone.succeeds(['sandbox', 'up', ...flags], { env })).to.include('primary');
    const inner = [program, 'exec', '--', 'PING'];
    expect(await alone.succeeds(['sandbox', 'run', ...flags, '--', ...inner], { env })).to.equal(
      'PONG',
    );
    expect(await alone.succeeds(['sandbox', 'down'], { env })).to.include('Ended 1 server');
    expect(readdirSync(env.TMPDIR)).to.be.empty;
  });

  it('runs as a user that the system does not know, and that can write nowhere', async function () {
    if (process.getuid?.() !== 0) this.skip();
    for (const folder of [join(program, '..'), alone.cwd]) chmodSync(folder, 0o755);
    await alone.succeeds(['check', cluster.address], { uid: 54321 });
  });

  it('writes a report', async () => {
    await alone.succeeds(['report', cluster.address, '--out', 'report.html']);
    const page = readFileSync(join(alone.cwd, 'report.html'), 'utf8');
    expect(page).to.include('<svg').and.include(cluster.nodes[2].address);
  });

  for (const workers of [1, 2]) {
    it(`proxies with --workers ${workers}`, async () => {
      const flags = ['--listen', '127.0.0.1:0', '--workers', workers, '--json'];
      const proxy = alone.start(['proxy', cluster.address, ...flags]);
      let printed = '';
      proxy.stdout.on('data', (chunk) => (printed += chunk));
      const { host, port } = await eventually(() => JSON.parse(printed));
      const clients = [0, 1, 2, 3].map(() => new Redis({ host, port }));
      onCleanup(() => clients.forEach((client) => client.disconnect()));
      for (const client of clients) {
        expect(await client.mget([...keys.keys()])).to.deep.equal([...keys.values()]);
        await client.quit();
      }
      proxy.kill('SIGTERM');
      const { exitCode, stderr } = await proxy;
      expect(exitCode, stderr).to.equal(143);
      expect(stderr).not.to.match(/\(node:\d+\)/);
    });
  }
  //END
});

describe('the build of the executable', () => {
  it('says why it cannot use a Node that is linked to shared libraries', async function () {
    // `npm run test:node` leaves such a Node here.
    const nodes = join(serverCacheFolder(), '../node');
    const [major] = existsSync(nodes) ? readdirSync(nodes) : [];
    if (!major) this.skip();
    const options = { cwd: ROOT, reject: false };
    const result = await execa(join(nodes, major, 'bin/node'), ['scripts/executable.js'], options);
    expect(result.exitCode).to.equal(1);
    expect(result.stderr).to.include('linked to shared libraries').and.include('nodejs.org');
  });
});
