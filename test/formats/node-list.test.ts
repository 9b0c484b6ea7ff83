import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import { parseNodeList, readNodeList } from '../../src/formats/node-list.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';

describe('the node list', () => {
  it('gives addresses and zones, and skips comments', async () => {
    expect(await readNodeList('fixtures/node-list.txt')).to.deep.equal([
      { endpoint: { host: '10.0.0.1', port: 7000 }, zone: 'east' },
      { endpoint: { host: '10.0.0.2', port: 7000 }, zone: 'west' },
      { endpoint: { host: 'fd00::3', port: 7000 } },
    ]);
  });

  it('reads the same as Windows saves it', async () => {
    const path = join(tempDir(), 'nodes.txt');
    writeFileSync(path, '\uFEFF A.Example:1\teast \r\n\r\n\uFEFFb:2\u00a0west', 'utf16le');
    expect(await readNodeList(path)).to.eql(parseNodeList('a.example:1 east\nb:2 west', path));
  });

  for (const [text, message] of [
    ['# nothing\n', /names no node/],
    ['a:1\nb:99999', /line 2: .*port/],
    ['a:1\n\nA:1', /line 3: a:1 is on line 1/],
    ['a:1 b:2', /line 1: there are two addresses/],
    ['a:1 us east', /line 1: there is more/],
    ['a:1 \x1b[31m', /line 1: a zone/],
    ['redis://user:secret@a:0', /^(?!.*secret).*line 1/],
    [Array.from({ length: 4097 }, (_, i) => `a:${i + 1}`).join('\n'), /limit is 4,096 nodes/],
  ] as const) {
    it(`refuses ${JSON.stringify(text.slice(0, 24))}`, async () => {
      const error = await expectError('bad-node-list', () => parseNodeList(text, 'nodes.txt'));
      expect(error.message).to.match(message);
    });
  }

  it('gives nodes or a clear error for any text', () => {
    const piece = fc.oneof(fc.constantFrom('a:1', ' ', '\n', '#', '::1', 'redis://'), fc.string());
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        try {
          return parseNodeList(pieces.join(''), 'nodes.txt').length > 0;
        } catch (error) {
          return error instanceof RctError && error.kind === 'usage';
        }
      }),
    );
  });
});
