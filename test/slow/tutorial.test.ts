import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { freePort } from '../../src/sandbox/ports.js';
import { eventually } from '../support/eventually.js';
import { needsProgram } from '../support/programs.js';
import { shellBlocks } from '../support/runbook.js';
import { openTerminal } from '../support/terminal.js';

describe('a new reader', () => {
  before(function () {
    needsProgram(this, 'jq');
  });

  it("runs the README's first example as it is written", async function () {
    this.timeout(120_000);
    const terminal = await openTerminal();
    const output = await terminal.type(shellBlocks('../README.md', 'Try it')[0]);
    for (const words of ['Moved 1,000 slots', 'Healthy', 'Ended 6 servers'])
      expect(output).to.include(words);
  });

  it('follows the tutorial, and sees what it promises', async function () {
    this.timeout(240_000);
    const terminal = await openTerminal();
    const port = await freePort('127.0.0.1');
    const promises: Record<string, (string | RegExp)[]> = {
      '1. Create a cluster': ['Healthy'],
      '2. Load it': [/^value-42$/m],
      '3. Grow it': [/(4,096[^]*){4}/, ' 0 lost'],
      '4. Break it': ['ERROR node-unreachable'],
      '5. Repair it': [/\b5000$/m, 'Healthy'],
      '6. Fail over': ['Verified', 'is the primary of its shard already'],
      '7. Put a proxy in front': ['value-1\nvalue-2\nvalue-3', /^5000$/m],
      '8. Prove that nothing was lost, and clean up': ['5,000 keys', 'Ended 8 servers'],
    };
    for (const [step, expected] of Object.entries(promises)) {
      let output = '';
      for (const block of shellBlocks('tutorial.md', step)) {
        output += await terminal.type(block.replaceAll('6380', `${port}`));
        if (block.endsWith('&\n'))
          await eventually(() => expect(terminal.screen()).to.include('Listening'));
      }
      for (const words of expected) expect(output, step).to.match(new RegExp(words));
    }
    expect(readdirSync(terminal.cwd)).to.eql([]);
  });
});
