import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import {
  formatFingerprint,
  readFingerprint,
  type FingerprintLine,
} from '../../src/formats/fingerprint.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';
import { SAMPLE_FINGERPRINT } from '../support/sample-content.js';

const sample = readFileSync(SAMPLE_FINGERPRINT, 'utf8');

describe('the fingerprint file', () => {
  let path: string;
  beforeEach(() => (path = join(tempDir(), 'fingerprint')));

  async function read(content: string | Uint8Array) {
    writeFileSync(path, content);
    const lines: FingerprintLine[] = [];
    await readFingerprint(path, (line) => lines.push(line));
    return lines;
  }

  it('writes the sample as it read it', async () => {
    expect([...formatFingerprint([await read(sample)], 1)].join('')).to.equal(sample);
  });

  it('reads a long file the same after an editor has saved it', async () => {
    const lines = Array(200)
      .fill(await read(sample))
      .flat();
    const text = [...formatFingerprint([lines], 2)].join('');
    for (const variant of [
      `\uFEFF${text.replaceAll('\n', ' \r\n\r\n')}`,
      text.replaceAll('\n', '\r').toUpperCase(),
      Buffer.from(`\uFEFF${text.trim()}`, 'utf16le'),
    ]) {
      expect(await read(variant)).to.deep.equal(lines);
    }
  });

  it('names what is wrong with a file', async () => {
    const causes = {
      'is empty': '',
      'end is missing': sample.replace(/end .*/, ''),
      checksum: sample.replace(/slot .*\n/, ''),
      'line 2': sample.replace('slot 1386', 'slot 16384'),
      'not a fingerprint': '{"version": 1}',
      'too long': 'x'.repeat(100_000),
    };
    for (const [cause, content] of Object.entries(causes)) {
      expect((await expectError('bad-file', read(content))).message).to.include(cause);
    }
    await expectError('unsupported-version', read(sample.replace('print 1', 'print 3')));
    await expectError(
      'bad-file',
      readFingerprint(`${path}-missing`, () => undefined),
    );
  });

  it('gives the same lines or a clear error, whatever the damage', async () => {
    const intact = await read(sample);
    await fc.assert(
      fc.asyncProperty(
        fc.nat(sample.length),
        fc.nat(40),
        fc.uint8Array(),
        async (at, cut, junk) => {
          const parts = [
            Buffer.from(sample.slice(0, at)),
            junk,
            Buffer.from(sample.slice(at + cut)),
          ];
          const result = await read(Buffer.concat(parts)).catch((error) => error);
          if (!(result instanceof RctError)) expect(result).to.deep.equal(intact);
        },
      ),
    );
  });
});
