import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { RescueFile } from '../../src/migration/rescue-file.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';
import { startNode } from '../support/node.js';
import { redisCli } from '../support/redis-cli.js';

const KEY = Buffer.from('a "key"\r\n\0\xff', 'latin1');

describe('a file of rescued keys', () => {
  it('of version 1 replays whole', async () => {
    const node = await startNode({ standalone: true });
    const input = readFileSync(new URL('../../fixtures/rescued-keys-v1.txt', import.meta.url));
    await redisCli(['-h', node.host, '-p', node.port], { input });
    expect(await node.text('GET', KEY)).to.equal('the other copy');
    const elsewhere = node.connect([['SELECT', 5]]);
    expect(`${await elsewhere.call('LRANGE', 'list', 0, -1)}`).to.equal('a,b');
    expect(await elsewhere.call('TTL', 'list')).to.be.above(0);
  });

  it('goes to the next folder that can be written, for its owner alone, or fails', async () => {
    const copies = [{ database: 0, key: KEY, payload: Buffer.of(1), expiresAt: 0 }];
    const [dir, paths] = [tempDir(), [] as string[]];
    const missing = join(dir, 'missing');
    await new RescueFile(paths, [missing, dir]).save(copies);
    expect(statSync(paths[0]).mode & 0o777).to.equal(0o600);
    await expectError('cannot-write', new RescueFile([], [missing]).save(copies));
  });
});
