import { expect } from 'chai';
import { execa } from 'execa';
import { endProcess, identify, startFromPs } from '../../src/sandbox/process-identity.js';
import { onCleanup } from '../support/cleanup.js';
import { needsProgram } from '../support/programs.js';

describe('the identity of a process', () => {
  it('holds while it runs and no longer, by /proc and by ps', async function () {
    needsProgram(this, 'ps');
    const child = execa('sleep', ['600'], { reject: false });
    onCleanup(() => child.kill());
    const pid = child.pid!;
    expect(startFromPs(pid)).to.match(/\d\d:\d\d:\d\d/);
    expect(await endProcess({ pid, started: 'at another time' })).to.equal(false);
    expect(await endProcess(identify(pid)!)).to.equal(true);
    expect([identify(pid), startFromPs(pid)]).to.deep.equal([undefined, undefined]);
  });
});
