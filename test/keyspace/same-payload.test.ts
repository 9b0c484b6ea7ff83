import { expect } from 'chai';
import fc from 'fast-check';
import { plainHyperLogLog } from '../../src/keyspace/hyperloglog.js';
import { isSamePayload } from '../../src/keyspace/same-payload.js';

const payload = (type: number, amount: number, strings: string[], trailer = 0) =>
  Buffer.concat([
    Buffer.of(type, amount),
    ...strings.flatMap((text) => [Buffer.of(text.length), Buffer.from(text)]),
    Buffer.alloc(10, trailer),
  ]);

describe('isSamePayload', () => {
  it('ignores the order of a set and the trailer, but no member', () => {
    fc.assert(
      fc.property(fc.uniqueArray(fc.string(), { minLength: 1 }), (members) => {
        const set = (some: string[], trailer = 0) => payload(2, some.length, some, trailer);
        expect(isSamePayload(set(members), set(members.toReversed(), 1))).to.equal(true);
        expect(isSamePayload(set([...members, '\n']), set(['\t', ...members]))).to.equal(false);
      }),
    );
  });

  it('keeps a field with its value, and a list in its order', () => {
    const same = (type: number, amount: number, a: string, b: string) =>
      isSamePayload(payload(type, amount, [...a]), payload(type, amount, [...b]));
    expect(same(4, 2, 'a1b2', 'b2a1')).to.equal(true);
    expect(same(4, 2, 'a1b2', 'a2b1')).to.equal(false);
    expect(same(1, 2, 'ab', 'ba')).to.equal(false);
  });

  it('proves nothing from bytes that it cannot read', () => {
    fc.assert(
      fc.property(fc.uint8Array(), fc.constantFrom(2, 4), (bytes, type) => {
        const [a, b] = [1, 2].map((last) => Buffer.of(type, ...bytes, last, ...Buffer.alloc(10)));
        expect(isSamePayload(a, b)).to.equal(false);
      }),
    );
  });
});

describe('plainHyperLogLog', () => {
  it('leaves a string that only begins like one', () => {
    fc.assert(
      fc.property(fc.nat(2), fc.uint8Array({ maxLength: 9 }), (encoding, rest) => {
        const bytes = Buffer.of(...Buffer.from('HYLL'), encoding, ...Buffer.alloc(11), ...rest);
        expect(plainHyperLogLog(bytes)).to.equal(bytes);
      }),
    );
  });
});
