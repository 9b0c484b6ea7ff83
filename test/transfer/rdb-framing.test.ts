import { expect } from 'chai';
import fc from 'fast-check';
import { RdbFraming } from '../../src/transfer/rdb-framing.js';
import { RctError } from '../../src/errors/rct-error.js';

const MARK = '0123456789'.repeat(4);

describe('RdbFraming', () => {
  // The RDB holds beginnings of the mark, and the stream goes on after it.
  const rdb = fc
    .array(
      fc.oneof(
        fc.string(),
        fc.nat(39).map((n) => `${MARK.slice(0, n)}x`),
      ),
    )
    .map((parts) => `REDIS${parts.join('')}`);
  const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });

  function read(header: string, stream: string, sizes: number[]) {
    const framing = new RdbFraming('node', header);
    let [taken, rest] = ['', Buffer.from(stream)];
    for (let turn = 0; rest.length > 0 && !framing.done; turn++) {
      const size = sizes[turn % sizes.length];
      taken += framing.take(rest.subarray(0, size));
      rest = rest.subarray(size);
    }
    return framing.done ? taken : undefined;
  }

  it('gives exactly the RDB, however the stream is cut, and never ends early', () => {
    fc.assert(
      fc.property(rdb, cuts, fc.boolean(), (body, sizes, marked) => {
        const [header, whole] = marked ? [`$EOF:${MARK}`, body + MARK] : [`$${body.length}`, body];
        expect(read(header, `${whole}*1\r\n$4\r\nPING\r\n`, sizes)).to.equal(body);
        expect(read(header, whole.slice(0, -1), sizes)).to.be.undefined;
      }),
    );
  });

  it('refuses any other header', () => {
    const headers = fc.oneof(fc.string(), fc.constantFrom('$0', '$-1', '$EOF:short', '+OK'));
    fc.assert(
      fc.property(headers, (header) => {
        fc.pre(!/^\$[1-9]\d*$/.test(header));
        expect(() => new RdbFraming('node', header)).to.throw(RctError);
      }),
    );
  });
});
