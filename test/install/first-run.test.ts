import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { unpackServer } from '../../src/sandbox/debian-package.js';
import { findServerTool } from '../../src/sandbox/find-server.js';
import { identify } from '../../src/sandbox/process-identity.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { startNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { ROOT } from './checkout.js';

describe('a first run', function () {
  this.timeout(600_000);

  it("unpacks the distribution's server, also when it is asked twice at once", async function () {
    needsProgram(this, 'apt-get');
    const saved = process.env;
    process.env = { ...saved, XDG_CACHE_HOME: join(tempDir(), 'my cache') };
    onCleanup(() => (process.env = saved));

    const [program, again] = await Promise.all([unpackServer({}), unpackServer({})]);
    expect(again).to.equal(program);
    expect(readdirSync(join(program, '../../..'))).to.deep.equal(['distribution']);
    const { host, port } = await startNode({ program });
    const cli = await findServerTool('cli', program);
    expect((await execa(cli, ['-h', host, '-p', `${port}`, 'PING'])).stdout).to.equal('PONG');
  });

  it('leaves no server and no file when the demo is stopped with Ctrl-C', async () => {
    const TMPDIR = tempDir();
    const options = { cwd: ROOT, env: { TMPDIR }, detached: true, reject: false };
    const demo = execa(process.execPath, ['--import=tsx/esm', 'scripts/demo.ts'], options);
    onCleanup(() => (demo.kill(), demo));
    let shown = '';
    demo.stdout.on('data', (chunk) => (shown += chunk));
    await eventually(() => shown.includes('$ rct reshard'), 180_000);
    // A terminal signals the whole process group.
    process.kill(-demo.pid!, 'SIGINT');

    expect((await demo).exitCode).to.equal(130);
    const pids = [...shown.matchAll(/(\d+) +node-\d$/gm)].map(([, pid]) => Number(pid));
    expect(pids.map(identify)).to.deep.equal(Array(6).fill(undefined));
    expect(readdirSync(TMPDIR).filter((name) => name.startsWith('rct-'))).to.be.empty;
  });
});
