import { expect } from 'chai';
import fc from 'fast-check';
import { chunksOf } from '../../src/collections/groups.js';
import { SlotSet } from '../../src/topology/slots.js';
import { expectError } from '../support/errors.js';
import { fuzz, mangled } from '../support/fuzz.js';

const slots = fc
  .uniqueArray(fc.nat(30), { maxLength: 25 })
  .map((list) => list.sort((a, b) => a - b));

describe('SlotSet', () => {
  it('behaves like a plain list of numbers, and keeps its ranges merged', () => {
    fc.assert(
      fc.property(slots, slots, fc.nat(30), (a, b, n) => {
        const [x, y] = [SlotSet.of(a), SlotSet.of(b)];
        const same = (set: SlotSet, list: number[]) => {
          expect([set.size, set.ranges]).to.deep.equal([
            new Set(list).size,
            SlotSet.of(list).ranges,
          ]);
        };
        expect([...x]).to.deep.equal(a);
        same(x.plus(y), [...a, ...b]);
        same(
          x.differences(y),
          [...a, ...b].filter((slot) => a.includes(slot) !== b.includes(slot)),
        );
        expect(x.overlaps(y)).to.equal(a.some((slot) => b.includes(slot)));
        expect([...x.chunks(n + 1)].map((chunk) => [...chunk])).to.eql([...chunksOf(a, n + 1)]);
        same(
          x.minus(y),
          a.filter((slot) => !b.includes(slot)),
        );
        same(
          x.intersect(y),
          a.filter((slot) => b.includes(slot)),
        );
        same(x.lowest(n), a.slice(0, n));
        same(x.highest(n), a.toReversed().slice(0, n));
        expect([x.has(n), x.equals(y)]).to.deep.equal([a.includes(n), `${a}` === `${b}`]);
        if (a.length > 0) same(SlotSet.parse(`${x}`), a);
      }),
      { numRuns: 300 },
    );
  });

  it('reads ranges in any order, with spaces and overlaps', () => {
    expect(`${SlotSet.parse(' 16383, 5 - 9,0-6 ')}`).to.equal('0-9,16383');
  });

  it('refuses what is not a rising range of slots', async () => {
    for (const text of ['', '16384', '9-5', '-1', '1-', '1.5', '1e3', '0x1', '1,,2', '1 2']) {
      await expectError('bad-slot-range', () => SlotSet.parse(text));
    }
  });

  it('gives valid slots or an error for any text', () => {
    fuzz(mangled(['0-99,512,16000-16383']), SlotSet.parse, (set) =>
      expect(set.minus(SlotSet.all).size).to.equal(0),
    );
  });
});
