import { expect } from 'chai';
import fc from 'fast-check';
import { chunksOf, runsWithin } from '../../src/collections/groups.js';
import { sum } from '../../src/collections/totals.js';

const weights = fc.array(fc.nat(20));
const limits = fc.integer({ min: 1, max: 15 });

describe('cutting a list', () => {
  it('by count keeps every item in order, and fills all chunks but the last', () => {
    fc.assert(
      fc.property(weights, limits, (items, size) => {
        const chunks = [...chunksOf(items, size)];
        expect(chunks.flat()).to.eql(items);
        expect(chunks).to.have.length(Math.ceil(items.length / size));
        for (const chunk of chunks.slice(0, -1)) expect(chunk).to.have.length(size);
      }),
    );
  });

  it('by weight passes the limit only for a lone item, and ends no run early', () => {
    fc.assert(
      fc.property(weights, limits, (items, limit) => {
        const runs = [...runsWithin(items, limit, (weight) => weight)];
        expect(runs.flat()).to.eql(items);
        for (const [index, run] of runs.entries()) {
          if (run.length !== 1) expect(sum(run)).to.be.at.most(limit);
          expect(sum(run) + (runs[index + 1]?.[0] ?? Infinity)).to.be.above(limit);
        }
      }),
    );
  });
});
