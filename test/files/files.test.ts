import { execFileSync } from 'node:child_process';
import {
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import { readTextFile } from '../../src/files/text-file.js';
import { writeFileAtomically } from '../../src/files/write-file.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';

describe('files', () => {
  let dir: string;
  let path: string;
  beforeEach(() => {
    dir = tempDir();
    path = join(dir, 'file');
  });

  function read(bytes: Uint8Array, limit?: number) {
    writeFileSync(path, bytes);
    return readTextFile(path, 'the list', limit);
  }

  it('read the same in every encoding and with every line end', async () => {
    const clean = 'a: é\n\n\nb: 😀\n';
    for (const end of ['\n', '\r\n', '\r', '\r\r\n']) {
      for (const text of ['', '\ufeff'].map((mark) => mark + clean.replaceAll('\n', end))) {
        const wide = () => Buffer.from(text, 'utf16le');
        for (const bytes of [Buffer.from(text), wide(), wide().swap16()])
          expect(await read(bytes)).to.equal(clean);
      }
    }
  });

  it('are refused with the cause when missing, a folder, too large or in a code page', async () => {
    expect((await expectError('bad-file', readTextFile(path, 'the list'))).message).to.include(
      'no such file',
    );
    expect((await expectError('bad-file', readTextFile(dir, 'the list'))).message).to.include(
      'folder',
    );
    expect((await expectError('bad-file', read(Buffer.from('café', 'latin1')))).message).to.include(
      'UTF-8',
    );
    expect(await read(Buffer.from('1234'), 4)).to.equal('1234');
    await expectError('file-too-large', read(Buffer.from('12345'), 4));
  });

  it('give clean text or an error for any bytes', async () => {
    const bytes = fc.array(fc.constantFrom(0, 10, 13, 65, 0xd8, 0xef, 0xbb, 0xbf, 0xfe, 0xff));
    await fc.assert(
      fc.asyncProperty(bytes, async (list) => {
        const outcome = await read(Uint8Array.from(list)).catch((error) => error);
        if (!(outcome instanceof RctError))
          expect(outcome)
            .to.be.a('string')
            .and.not.match(/[\r\0]|^\ufeff/);
      }),
    );
  });

  it('keep their old content when a write fails halfway', async () => {
    writeFileSync(path, 'old');
    const broken = async function* () {
      yield 'half';
      throw new RctError('failed', 'cut', '', '');
    };
    await expectError('cut', writeFileAtomically(path, 'the plan', broken()));
    expect([readFileSync(path, 'utf8'), readdirSync(dir)]).to.deep.equal(['old', ['file']]);
    await expectError('cannot-write', writeFileAtomically(dir, 'the plan', 'new'));
  });

  it('stay private, and stay behind their link, when they are replaced', async () => {
    const link = join(dir, 'link');
    writeFileSync(path, 'old', { mode: 0o600 });
    symlinkSync(path, link);
    await writeFileAtomically(link, 'the plan', 'new');
    expect([
      readFileSync(path, 'utf8'),
      statSync(path).mode & 0o777,
      lstatSync(link).isSymbolicLink(),
    ]).to.deep.equal(['new', 0o600, true]);
  });

  it('are not put in the place of a pipe', async () => {
    execFileSync('mkfifo', [path]);
    const [text] = await Promise.all([
      readFile(path, 'utf8'),
      writeFileAtomically(path, 'the plan', 'new'),
    ]);
    expect([text, statSync(path).isFIFO()]).to.deep.equal(['new', true]);
  });
});
