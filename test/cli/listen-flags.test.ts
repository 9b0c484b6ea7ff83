import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { listenAddress, readListenTls } from '../../src/cli/listen-flags.js';
import { parseValue } from '../../src/cli/values.js';
import { formatAddress } from '../../src/topology/address.js';
import { tempDir } from '../support/cleanup.js';
import { makeTls } from '../support/tls.js';

describe("the proxy's listening flags", () => {
  const read = (text: string) => formatAddress(parseValue(listenAddress, text, '--listen'));

  it('read an address, and take a lone port for one on loopback', () => {
    const given = ['6380', '0', ' LocalHost:0 ', '0.0.0.0:65535', '[0:0::1]:1'];
    const meant = ['127.0.0.1:6380', '127.0.0.1:0', 'localhost:0', '0.0.0.0:65535', '[::1]:1'];
    expect(given.map(read)).to.eql(meant);
  });

  it('refuse what is not clearly one address', () => {
    const bad = ['', ':6379', '*:6379', '0:6379', 'host', '::1', 'a:65536', 'a:-1', 'redis://a:1'];
    for (const text of bad) expect(() => read(text), text).to.throw('--listen cannot be');
  });

  it('name the certificate file that cannot be used', async () => {
    const [own, other] = await Promise.all([makeTls(), makeTls()]);
    const [cut, locked, missing] = ['cut', 'locked', 'missing'].map((name) =>
      join(tempDir(), name),
    );
    writeFileSync(cut, own.access.tls.cert.slice(0, 200));
    await execa('openssl', [
      'pkey',
      '-in',
      own.key,
      '-aes128',
      '-passout',
      'pass:word',
      '-out',
      locked,
    ]);
    const cases: [cert?: string, key?: string, ca?: string, message?: string][] = [
      [own.cert, undefined, undefined, 'needs a certificate and its key'],
      [undefined, undefined, own.cert, 'needs a certificate and its key'],
      [missing, own.key, undefined, missing],
      [own.key, own.cert, undefined, 'holds no certificate'],
      [cut, own.key, undefined, cut],
      [own.cert, locked, undefined, locked],
      [own.cert, own.key, cut, cut],
      [own.cert, other.key, undefined, 'does not belong'],
    ];
    for (const [cert, key, ca, message] of cases) {
      const flags = { 'listen-cert': cert, 'listen-key': key, 'listen-cacert': ca };
      const error = await readListenTls(flags).catch((thrown) => thrown);
      expect(error.kind, message).to.equal('usage');
      expect(error.message).to.include(message);
    }
  });

  it('read certificates as Windows saves them', async () => {
    const { access } = await makeTls();
    const both = join(tempDir(), 'both.pem');
    const text = `\ufeff${access.tls.key}\n${access.tls.cert}`.replaceAll('\n', ' \r\n');
    writeFileSync(both, text, 'utf16le');
    const tls = await readListenTls({ 'listen-cert': both, 'listen-key': both });
    expect(tls?.cert).to.include(access.tls.cert.trim());
  });
});
