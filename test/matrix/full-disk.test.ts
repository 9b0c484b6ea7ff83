import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { findServer } from '../../src/sandbox/find-server.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import { slots } from '../support/moves.js';
import { needsProgram } from '../support/programs.js';

const ROOM_BYTES = 1_000_000;

describe('a primary that cannot write its append-only file', () => {
  it('is an error to check, receives no keys, and is drained once the advice is taken', async function () {
    needsProgram(this, 'prlimit');
    // With the signal ignored, a write past the limit on a file's size fails as on a full disk.
    const program = join(tempDir(), 'server');
    writeFileSync(program, `#!/bin/sh\ntrap '' XFSZ\nexec '${await findServer()}' "$@"\n`, {
      mode: 0o755,
    });
    const cluster = await startCluster({ shards: 2, program, config: { appendonly: 'yes' } });
    const [sick, well] = cluster.primaries;
    const keys = await fill(cluster, 300, { slots: slots('0-9,16374-16383') });
    await execa('prlimit', [`--pid=${sick.server.pid}`, `--fsize=${ROOM_BYTES}`]);
    await sick.call('SET', tagOf(100), 'x'.repeat(ROOM_BYTES));
    await eventually(async () => (await sick.info()).fields.get('aof_last_write_status') === 'err');

    const { json } = await rctExits(1, ['check', well.address, '--json']);
    expect(json.findings.map(({ code }: any) => code)).to.include('writes-refused');
    const move = (range: string, to: string) => [
      'reshard',
      well.address,
      '--range',
      range,
      '--to',
      to,
      '--yes',
    ];
    // An atomic move needs no write at its source, so only MIGRATE cannot drain the node as it is.
    const drain = [...move('0-9', well.address), '--engine', 'migrate'];
    for (const command of [move('16374-16383', sick.address), drain]) {
      const { stderr } = await rctExits(3, command);
      expect(stderr).to.include(sick.address).and.include('CONFIG SET appendonly no');
      await expectKeys(cluster, keys);
    }

    await sick.call('CONFIG', 'SET', 'appendonly', 'no');
    await rctExits(0, drain);
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
  });
});
