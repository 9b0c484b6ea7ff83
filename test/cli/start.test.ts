import { expect } from 'chai';
import { execa } from 'execa';
import { RCT, rctExits } from '../support/cli.js';

describe('starting', () => {
  it('prints its name and version, and nothing else', async () => {
    expect((await rctExits(0, ['--version'])).stdout).to.match(/^rct \d+\.\d+\.\d+$/);
  });

  it('runs the build without a warning, whatever NODE_ENV says', async () => {
    const env = { NODE_ENV: 'development', RCT_DEBUG: '1' };
    for (const args of [['keyslot', 'a'], ['help'], ['sandbox']]) {
      expect((await rctExits(0, args, { env })).stderr).to.equal('');
    }
  });

  it('runs as a user that the system has no entry for, as in a container', async function () {
    const options = { uid: 54_321, gid: 54_321, cwd: '/', extendEnv: false, reject: false };
    const node = (...args: string[]) => execa(process.execPath, args, options);
    // Only root can become that user, who may not be able to read the clone.
    if ((await node('--check', RCT)).failed) this.skip();
    const { stdout, stderr } = await node(RCT, 'keyslot', 'a');
    expect(stdout, stderr).to.include('15495');
  });
});
