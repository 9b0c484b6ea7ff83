import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { parsePolicy } from '../../src/formats/hashing-policy.js';
import {
  keyStoredAs,
  MAX_KEY_BYTES,
  prefixOfSlot,
  storedName,
  withoutPrefix,
} from '../../src/formats/stored-names.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { SLOT_COUNT } from '../../src/topology/slots.js';

const policy = parsePolicy(readFileSync('fixtures/hashing-policy.txt', 'utf8'), 'policy');
const bytes = (text: string) => Buffer.from(text, 'latin1');
const prefixes = Array.from({ length: SLOT_COUNT }, (_, slot) => prefixOfSlot(slot));
const anyKey = fc
  .string({ unit: fc.constantFrom('user:', 'cart:', '{r1000}', ...'17{}:\n\0\xff*') })
  .map(bytes);

describe('stored names', () => {
  it('stay as version 1 made them', () => {
    const sample = JSON.parse(readFileSync('fixtures/stored-names-v1.json', 'utf8'));
    expect(createHash('sha256').update(Buffer.concat(prefixes)).digest('hex')).to.equal(
      sample.sha256OfAllPrefixes,
    );
    for (const [key, name] of sample.names) {
      expect(storedName(policy, bytes(key))).to.deep.equal(bytes(name));
    }
  });

  it('have one prefix of one width for every slot', () => {
    expect(prefixes.filter((one, slot) => keySlot(one) !== slot)).to.be.empty;
    expect(prefixes.filter((one) => !/^\{r1[0-9A-Za-z]{3}\}$/.test(`${one}`))).to.be.empty;
  });

  it('lie in the slot of the tag, and lead back to the key', () => {
    fc.assert(
      fc.property(anyKey, (key) => {
        const name = storedName(policy, key) as Buffer;
        expect(keySlot(name)).to.equal(policy.match(key)?.slot);
        expect(withoutPrefix(name)).to.deep.equal(key);
        expect(keyStoredAs(policy, name)).to.deep.equal(key);
      }),
    );
  });

  it('are the only names that lead to their keys', () => {
    fc.assert(
      fc.property(anyKey, fc.nat(SLOT_COUNT - 1), (key, slot) => {
        const found = keyStoredAs(policy, Buffer.concat([prefixOfSlot(slot), key]));
        expect(found !== undefined).to.equal(slot === policy.match(key)?.slot);
      }),
    );
    for (const name of ['', 'user:1', '{r1', '{r1zzz}a', '[r1000]a', '{r2000}a']) {
      expect(withoutPrefix(bytes(name)), name).to.equal(undefined);
    }
  });

  it('spread numbered tags evenly', () => {
    const sixteenths = new Array<number>(16).fill(0);
    for (let user = 0; user < 16_000; user++) {
      sixteenths[keySlot(storedName(policy, bytes(`user:${user}:name`))) >> 10]++;
    }
    for (const keys of sixteenths) expect(keys).to.be.within(900, 1100);
  });

  it('say why a key has none', () => {
    const users = parsePolicy('user:(?<tag>\\d+)', 'policy');
    const ofLength = (length: number) => storedName(users, bytes('user:1'.padEnd(length, ':')));
    expect(storedName(users, bytes('cart:1'))).to.equal('no-rule');
    expect(ofLength(MAX_KEY_BYTES)).to.have.length(MAX_KEY_BYTES + 7);
    expect(ofLength(MAX_KEY_BYTES + 1)).to.equal('too-long');
  });
});
