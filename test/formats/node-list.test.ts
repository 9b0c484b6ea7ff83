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

  for (const text of [
    'a 7000 east\nb 7001',
    'a:7000,east\nb:7001,',
    'Address,Zone\na:7000,east\n,\nb:7001,',
    'sep=;\n"Host";"Port";"Availability Zone"\n"a";"7000";"east"\n"b";"7001";""',
    'zone\tIP address\tport\tnotes\neast\ta\t7000\tthe "old" one\n\tb\t7001\tnew',
    'Node,Address,Zone,Notes\none,a:7000,east,"rack #1, top"\ntwo,b:7001,,',
    'ADDRESS   ZONE\na:7000\t\teast # note, too\nb:7001',
    '\'a:7000\' ; “east”\n"b:7001"',
    '"a:7000 east"\n"b:7001"',
    'host,port,zone,owner\na,7000.0,east,ops\nb,7001.0,,dev',
    ',address,zone\n,a:7000,east\n,b:7001,',
    'Address (host:port),Zone (optional)\na:7000,east\nb:7001',
    'Host Name\tPort Number\tZone Name\na\t7000\teast\nb\t7001',
    'a: 7000 east \\\nb:7001 \\',
  ]) {
    it(`reads ${JSON.stringify(text.slice(0, 32))}`, () => {
      expect(parseNodeList(text, 'nodes.csv')).to.deep.equal([
        { endpoint: { host: 'a', port: 7000 }, zone: 'east' },
        { endpoint: { host: 'b', port: 7001 } },
      ]);
    });
  }

  it('takes a number after HOST:PORT for a zone', () => {
    expect(parseNodeList('a:7000 7000', 'nodes.txt')[0].zone).to.equal('7000');
  });

  it('takes a first word for a host where no title is likely', () => {
    for (const text of ['redis', 'redis\ncache', 'redis\n10.0.0.1', 'db:6379\n10.0.0.1'])
      expect(parseNodeList(text, 'nodes.txt')).to.have.length(text.split('\n').length);
  });

  it('keeps numbered zones, and commas in a password or a zone', () => {
    const text = 'a 1\nb:1 7000\nredis://:p,w;d@c:1 x,y\nfd00::3:4 7000\n[::2]:1,us east';
    expect(parseNodeList(text, 'nodes.txt')).to.deep.equal([
      { endpoint: { host: 'a', port: 6379 }, zone: '1' },
      { endpoint: { host: 'b', port: 1 }, zone: '7000' },
      { endpoint: { host: 'c', port: 1, password: 'p,w;d' }, zone: 'x,y' },
      { endpoint: { host: 'fd00::3', port: 4 }, zone: '7000' },
      { endpoint: { host: '::2', port: 1 }, zone: 'us east' },
    ]);
  });

  for (const [text, message] of [
    ['a 70000', /line 1: .*port/],
    ['a 7000 17000', /line 1: there are two ports/],
    ['Redis nodes\n10.0.0.1:7000', /line 1: .*a title/],
    ['# staging\n[redis]\n10.0.0.1\n10.0.0.2', /line 2: .*a title/],
    ['a:1,b:2', /line 1: there are two addresses/],
    ['address,role\na:1,master', /line 1: .*column "role"/],
    ['address,zone,role\na:1,east,master', /line 1: .*column "role"/],
    ['Production\naddress,zone\na:1,east', /line 2: .*header row/],
    ['host,port\na:1,2', /line 2: .*two ports/],
    ['address,zone\n,east', /line 2: .*no address/],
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
