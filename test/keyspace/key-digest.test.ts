import { expect } from 'chai';
import fc from 'fast-check';
import { Hasher } from '../../src/keyspace/hasher.js';
import { KeyDigest } from '../../src/keyspace/key-digest.js';
import type { Piece } from '../../src/keyspace/read-value.js';
import { Repeats } from '../../src/keyspace/repeats.js';

function digestOf(pieces: Piece[]) {
  const identity = { database: 0, key: Buffer.from('k'), slot: 0, type: 't', expiresAt: Infinity };
  let result: number | undefined;
  const digest = new KeyDigest(identity, new Hasher(), (digested) => (result = digested.digest));
  pieces.forEach((piece) => digest.add(piece));
  digest.finish();
  return result;
}

const bytes = (texts: string[]) => texts.map((text) => Buffer.from(text));

describe('the digest of a key', () => {
  it('does not depend on where a string is cut', () => {
    fc.assert(
      fc.property(fc.nat(5000), fc.nat(5000), (length, cut) => {
        const all = Buffer.alloc(length, 'abc');
        const pieces = [all.subarray(0, cut), all.subarray(cut)];
        expect(digestOf(pieces.map((bytes) => ({ kind: 'string', bytes })))).to.equal(
          digestOf([{ kind: 'string', bytes: all }]),
        );
      }),
    );
  });

  it('ignores the order and the repeats of a scan, but no missing member', () => {
    fc.assert(
      fc.property(fc.uniqueArray(fc.string(), { minLength: 1 }), fc.nat(10), (members, cut) => {
        const set = (...pages: string[][]) =>
          digestOf(pages.map((page) => ({ kind: 'set', members: bytes(page) })));
        expect(set(members.slice(cut), members.toReversed())).to.equal(set(members));
        expect(set(members.slice(1))).not.to.equal(set(members));
      }),
    );
  });

  it('sees where one element ends and the next begins', () => {
    const list = (...items: string[]) => digestOf([{ kind: 'list', items: bytes(items) }]);
    expect(list('ab', 'c')).not.to.equal(list('a', 'bc'));
    expect(list('a', '')).not.to.equal(list('a'));
  });
});

describe('Repeats', () => {
  it('spots a recent repeat at any point of a long scan, and nothing else', () => {
    const [repeats, hasher] = [new Repeats(), new Hasher()];
    const isRepeat = (n: number) => repeats.isRepeat(hasher.number(n).finish());
    const wrong = Array.from({ length: 10_000 }, (_, n) => n).filter(
      (n) => isRepeat(n) || !isRepeat(Math.max(0, n - 2000)),
    );
    expect(wrong).to.be.empty;
  });
});
