import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { findServer, findServerTool } from '../../src/sandbox/find-server.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';

/** Makes these programs all that PATH holds, with an empty cache. Each fails when it is run. */
function machineWith(programs: string[], settings: Record<string, string> = {}) {
  const [bin, cache, saved] = [tempDir(), tempDir(), process.env];
  for (const name of programs) {
    writeFileSync(join(bin, name), '#!/bin/sh\necho "E: no network" >&2; exit 100', {
      mode: 0o755,
    });
  }
  process.env = { PATH: bin, XDG_CACHE_HOME: cache, ...settings };
  onCleanup(() => (process.env = saved));
  return { bin, cache };
}

describe('finding a server', () => {
  it('takes RCT_SERVER, then Redis on PATH, then Valkey', async () => {
    const both = ['redis-server', 'valkey-server'];
    const named = machineWith(both, { RCT_SERVER: 'valkey-server' });
    expect(await findServer()).to.equal(join(named.bin, 'valkey-server'));
    const unnamed = machineWith(both, { RCT_SERVER: '' });
    expect(await findServer()).to.equal(join(unnamed.bin, 'redis-server'));
    const valkey = machineWith(['valkey-server']);
    expect(await findServer()).to.equal(join(valkey.bin, 'valkey-server'));
  });

  it('does not pass over a wrong RCT_SERVER', async () => {
    machineWith(['redis-server'], { RCT_SERVER: './no-such-server' });
    expect((await expectError('no-server', findServer)).message).to.include('does not exist');
  });

  it("gives the system's line that installs one", async () => {
    machineWith(['brew']);
    expect((await expectError('no-server', findServer)).remedy).to.match(/: brew install redis$/);
  });

  it('says why the package could not be unpacked, and leaves nothing behind', async () => {
    const { cache } = machineWith(['apt-get', 'dpkg-deb']);
    const { message, remedy } = await expectError('no-server', findServer);
    expect(message).to.include('E: no network');
    expect(remedy).to.include('apt-get install redis-server');
    expect(readdirSync(join(cache, 'rct/servers'))).to.be.empty;
  });

  it("finds the server's own tools beside it", async () => {
    const { bin } = machineWith(['redis-server', 'redis-cli', 'valkey-server', 'valkey-cli']);
    expect(await findServerTool('cli')).to.equal(join(bin, 'redis-cli'));
    const valkey = join(bin, 'valkey-server');
    expect(await findServerTool('cli', valkey)).to.equal(join(bin, 'valkey-cli'));
    await expectError('no-server', findServerTool('benchmark'));
  });
});
