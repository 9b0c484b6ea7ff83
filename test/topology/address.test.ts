import { expect } from 'chai';
import fc from 'fast-check';
import {
  formatAddress,
  parseAddress,
  parseEndpoints,
  withoutCredentials,
} from '../../src/topology/address.js';
import { expectError } from '../support/errors.js';
import { fuzz, mangled } from '../support/fuzz.js';

const host = 'db.example';
const GOOD: Record<string, object[]> = {
  ' DB.example ': [{ host, port: 6379 }],
  '10.0.0.1:7000@17000, db.example:1@2,': [
    { host: '10.0.0.1', port: 7000 },
    { host, port: 1 },
  ],
  '[0:0::1]:7000': [{ host: '::1', port: 7000 }],
  '::1:7000': [{ host: '::1', port: 7000 }],
  '::1': [{ host: '::1', port: 6379 }],
  'REDISS://db.example:1/0': [{ host, port: 1, tls: true }],
  'redis://word@db.example': [{ host, port: 6379, password: 'word' }],
  'redis://ops:@db.example': [{ host, port: 6379, user: 'ops', password: '' }],
  'valkey://ops:a,b%40@db.example:1,db.example:2': [
    { host, port: 1, user: 'ops', password: 'a,b@' },
    { host, port: 2 },
  ],
};

describe('addresses', () => {
  for (const [text, endpoints] of Object.entries(GOOD)) {
    it(`reads "${text}"`, () => expect(parseEndpoints(text)).to.deep.equal(endpoints));
  }

  it('refuses what is not an address, a lone port among them', async () => {
    const bad = [
      '',
      ',',
      '7000',
      ':7000',
      '10.0.0.256:1',
      'a:0',
      'a:65536',
      'a:',
      'a b',
      '-a:1',
      'http://a',
      'redis://',
      'redis://a/1',
      'a'.repeat(1e6),
    ];
    for (const text of bad) await expectError('bad-address', () => parseEndpoints(text));
  });

  it('repeats no part of a password, however it breaks the address', () => {
    const password = fc
      .array(fc.constantFrom('XX', ...' ,:@/?#%[1'), { maxLength: 6 })
      .map((pieces) => `XX${pieces.join('')}XX`);
    fc.assert(
      fc.property(
        fc.constantFrom('redis://:', 'redis://ops:', 'ops:', 'http://ops:'),
        password,
        (lead, secret) => {
          const text = `${lead}${secret}@db.example:1`;
          let shown: string;
          try {
            shown = parseEndpoints(text).map(formatAddress).join();
          } catch (error) {
            shown = (error as Error).message;
          }
          expect(shown).not.to.match(/xx/i);
          if (lead.includes('//'))
            expect(withoutCredentials(`Unexpected: "${text}"`)).not.to.include('XX');
        },
      ),
      { numRuns: 500 },
    );
  });

  it('masks nothing in an address without credentials', () => {
    const text = 'from 10.0.0.1:7000@17000 to redis://db.example:1 as ops';
    expect(withoutCredentials(text)).to.equal(text);
  });

  it('gives an error, or addresses that read back the same, for any text', () => {
    fuzz(mangled(Object.keys(GOOD)), parseEndpoints, (endpoints) => {
      for (const { host, port } of endpoints) {
        expect(() => parseAddress(formatAddress({ host, port }))).not.to.throw();
        expect(parseAddress(formatAddress({ host, port }))).to.deep.equal({ host, port });
      }
    });
  });
});
