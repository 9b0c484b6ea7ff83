import { expect } from 'chai';
import fc from 'fast-check';
import { renderAnalysis } from '../../src/cli/render/analysis.js';
import { sharesOf } from '../../src/keyspace/sample-keys.js';
import { distributionOf, type ShardReading } from '../../src/analyze/distribution.js';

function reading(
  primary: string,
  gigabytes: number,
  slot: number,
  keys: number,
  cpu: number,
): ShardReading {
  const sources = { keys: 'slot-stats', memory: 'slot-stats', cpu: 'slot-stats' } as const;
  const [byKeys, memory, byCpu] = [keys, keys * 100, cpu].map((value) => new Map([[slot, value]]));
  const load = { keys: byKeys, memory, cpu: byCpu, sources, sampledKeys: keys };
  return {
    primary,
    slotCount: 1,
    usedMemoryBytes: gigabytes * 1024 ** 3,
    load,
    largestKeys: [],
    hashTags: [],
  };
}

describe('the distribution of data', () => {
  const distribution = distributionOf(
    [reading('a:1', 25, 1023, 90, 1), reading('b:1', 25.1, 1024, 10, 99)],
    5,
  );

  it('warns of shards over 25 GB', () => {
    expect(distribution.shards.map(({ oversized }) => oversized)).to.deep.equal([false, true]);
    expect(renderAnalysis(distribution).match(/Warning: \S+/g)).to.deep.equal(['Warning: b:1']);
  });

  it('ranks a small but busy slot above a large one', () => {
    expect(distribution.hotSlots.map(({ slot, share }) => [slot, share])).to.deep.equal([
      [1024, 0.99],
      [1023, 0.9],
    ]);
    expect(distribution.histogram.slice(0, 3).map(({ keys }) => keys)).to.deep.equal([90, 10, 0]);
  });

  it('samples every slot, within the budget, and all keys where they fit', () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 50 })), fc.nat(400), (counts, budget) => {
        const shares = sharesOf(new Map(counts.entries()), budget);
        const taken = shares.reduce((sum, { take }) => sum + take, 0);
        const keys = counts.reduce((sum, amount) => sum + amount, 0);
        expect(shares.every((share) => share.take >= 1 && share.take <= share.keys)).to.equal(true);
        expect(taken).to.equal(Math.max(counts.length, Math.min(keys, budget)));
      }),
    );
  });
});
