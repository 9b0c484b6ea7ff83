import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { NodeConnection } from '../../src/connection/node-connection.js';
import { connectionOptions } from '../../src/connection/options.js';
import { asList } from '../../src/connection/replies.js';
import { restoreFrom } from '../../src/transfer/restore.js';
import { findServer, findServerTool } from '../../src/sandbox/find-server.js';
import { identify } from '../../src/sandbox/process-identity.js';
import { withRdbServer } from '../../src/sandbox/rdb-server.js';
import { startClusterFor } from '../support/acl.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { eventually } from '../support/eventually.js';
import { startRelay } from '../support/relay.js';
import {
  differingSlots,
  flush,
  SAMPLE_FINGERPRINT,
  sampleContent,
  write,
} from '../support/sample-content.js';
import { backUp, transferInto } from '../support/transfer.js';

// From Node 22 on, the compile cache would be in the temporary folder too.
const ownTemporaryFolder = () => ({ TMPDIR: tempDir(), NODE_DISABLE_COMPILE_CACHE: '1' });

describe('rct restore', () => {
  let cluster: TestCluster;
  let flags: string[];
  let [ours, theirs] = ['', ''];
  let files: string[];

  before(async () => {
    const [origin, target] = await Promise.all([
      startCluster({ shards: 3 }),
      startClusterFor('restore', { shards: 2 }),
    ]);
    ({ cluster, flags } = target);
    await write(origin, ...sampleContent());
    [ours, theirs] = [tempDir(), tempDir()];
    files = (await backUp(origin, { folder: ours })).shards.map(({ file }) => file);
    await execa(await findServerTool('cli'), ['--cluster', 'backup', origin.address, theirs]);
  });

  beforeEach(() => flush(cluster));

  const restore = (folder: string) => transferInto(cluster, restoreFrom({ folder }));

  function copyOf(folder: string) {
    const copy = tempDir();
    fs.cpSync(folder, copy, { recursive: true });
    return copy;
  }

  /** The last shard's file, so that a restore which checked as it went would have begun. */
  const lastFile = (folder: string) =>
    join(
      folder,
      fs.readdirSync(folder).find((name) => name.endsWith(files[2].slice(-44)))!,
    );

  async function expectRefused(folder: string, words: RegExp) {
    expect((await expectError('bad-backup', restore(folder))).message).to.match(words);
    for (const node of cluster.primaries) expect(await node.number('DBSIZE')).to.equal(0);
  }

  it('loads a backup into another number of shards, and is safe to run again', async () => {
    const env = ownTemporaryFolder();
    await rctExits(3, ['restore', cluster.address, ours, ...flags], { env });
    await rctExits(0, ['restore', cluster.address, ours, ...flags, '--yes'], { env });
    const admin = ['--user', 'admin', '--password', 'admin-secret'];
    await rctExits(0, ['verify', cluster.address, '--against', SAMPLE_FINGERPRINT, ...admin]);
    expect(fs.readdirSync(env.TMPDIR)).to.be.empty;
    const { counts, plan } = await restore(ours);
    expect(counts).to.include({ copied: 0, identical: plan.keys });
  });

  it("loads redis-cli's backup, whose nodes.json is like rct's", async () => {
    const { status, plan } = await restore(theirs);
    expect([status, plan.warnings.length]).to.eql(['done', 1]);
    expect(await differingSlots(cluster, SAMPLE_FINGERPRINT)).to.be.empty;
    const nodesOf = (folder: string) =>
      JSON.parse(fs.readFileSync(join(folder, 'nodes.json'), 'utf8')).map((node: any) => ({
        ...node,
        current_epoch: typeof node.current_epoch,
      }));
    expect(nodesOf(ours)).to.have.deep.members(nodesOf(theirs));
  });

  it('writes nothing if a file is truncated, damaged or missing', async () => {
    for (const original of [ours, theirs]) {
      const folder = copyOf(original);
      const [path, bytes] = [lastFile(folder), fs.readFileSync(lastFile(folder))];
      for (const length of [bytes.length - 20, 0]) {
        fs.writeFileSync(path, bytes.subarray(0, length));
        await expectRefused(folder, /truncated|cannot load/);
      }
      fs.writeFileSync(path, bytes.fill(bytes.at(-1)! ^ 1, bytes.length - 1));
      await expectRefused(folder, /checksum|CRC/);
      fs.rmSync(path);
      await expectRefused(folder, /is missing/);
    }
  });

  it('notices a file that is replaced after it was checked', async () => {
    const folder = copyOf(ours);
    const atGate = () => fs.copyFileSync(join(folder, files[1]), join(folder, files[0]));
    await expectError('bad-backup', transferInto(cluster, restoreFrom({ folder }), { atGate }));
  });

  it('reads through a private server that cannot harm the file', async () => {
    const path = join(copyOf(ours), files[0]);
    const bytes = fs.readFileSync(path);
    const rdb = { path, bytes: bytes.length };
    await withRdbServer(
      { program: await findServer() },
      rdb,
      { timeoutMs: 60_000 },
      async ({ address, password }) => {
        const [stranger, owner] = [undefined, password].map(
          (given) => new NodeConnection({ address }, connectionOptions([], { password: given })),
        );
        onCleanup(() => (stranger.close(), owner.close()));
        expect((await expectError('server-error', stranger.call('DBSIZE'))).message).to.include(
          'NOAUTH',
        );
        expect(`${asList(await owner.call('CONFIG', 'GET', 'bind'))[1]}`).to.equal('127.0.0.1');
        await owner.batch([['FLUSHALL'], ['SAVE']]);
      },
    );
    expect(fs.readFileSync(path).equals(bytes)).to.be.true;
  });

  it('takes its server along when it is killed', async () => {
    const env = ownTemporaryFolder();
    const relay = await startRelay(cluster.primaries[0].server.address);
    let pid = 0;
    relay.onRequest = (chunk) => {
      const restores = /\*[4-9]\r\n\$7\r\nRESTORE/.test(chunk.toString('latin1'));
      if (!restores || chunk.includes('rct-probe') || pid > 0) return;
      const [dir] = fs.readdirSync(env.TMPDIR);
      pid = parseInt(fs.readFileSync(join(env.TMPDIR, dir, 'server.log'), 'utf8'));
      run.kill('SIGKILL');
    };
    const run = startRct(['restore', cluster.address, ours, ...flags, '--map', relay.flag, '-y'], {
      env,
    });
    await run.done;
    expect(pid).to.be.above(0);
    await eventually(() => !identify(pid) && fs.readdirSync(env.TMPDIR).length === 0);
  });
});
