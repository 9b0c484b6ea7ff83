import { expect } from 'chai';
import fc from 'fast-check';
import { snapshotPointOf } from '../../src/transfer/rdb-head.js';

const ID = '0123456789'.repeat(4);
const text = (value: string) => String.fromCharCode(value.length) + value;
const head = (id: string, offset: string) =>
  Buffer.from(`REDIS0010\xfa${text('repl-id')}${id}\xfa${text('repl-offset')}${offset}`, 'latin1');

describe('the head of an RDB', () => {
  it('gives the offset in each encoding, and nothing while it is cut off', () => {
    const encodings = {
      5: '\xc0\x05',
      258: '\xc1\x02\x01',
      65536: '\xc2\x00\x00\x01\x00',
      5000000000: text('5000000000'),
    };
    for (const [offset, encoded] of Object.entries(encodings)) {
      const whole = head(text(ID), encoded);
      expect(snapshotPointOf(whole)).to.eql({ id: ID, offset: Number(offset) });
      for (const end of whole.keys())
        expect(snapshotPointOf(whole.subarray(0, end))).to.equal(undefined);
    }
  });

  it('passes over a compressed ID', () => {
    expect(snapshotPointOf(head('\xc3\x03\x28abc', '\xc0\x05'))).to.eql({
      id: undefined,
      offset: 5,
    });
  });

  it('finds no offset in other bytes', () => {
    const noOffset = fc.property(fc.uint8Array(), (bytes) => {
      const start = Buffer.from('REDIS0010\xfa', 'latin1');
      expect(snapshotPointOf(Buffer.concat([start, bytes]))).to.equal(undefined);
    });
    fc.assert(noOffset);
  });
});
