import { expect } from 'chai';
import { rebalance } from '../../src/operations/rebalance.js';
import { startCluster } from '../support/cluster.js';
import { tagOf } from '../support/keys.js';
import { startNode } from '../support/node.js';
import { startWriter } from '../support/writer.js';

describe('rct rebalance --by cpu', () => {
  it('moves slots that are busy now, not those that once were', async function () {
    const setting = 'cluster-slot-stats-enabled';
    const known = (await (await startNode()).call('CONFIG', 'GET', setting)) as unknown[];
    if (known.length === 0) return this.skip();
    const cluster = await startCluster({ shards: 2, config: { [setting]: 'yes' } });
    await cluster.primaries[1].call('EVAL', 'for i = 1, 2e7 do end', 1, tagOf(16000));
    const busy = [...Array(40).keys()];
    await startWriter(cluster, { slots: busy, pauseMs: 0 });
    const { movedSlots } = await cluster.change(rebalance({ by: 'cpu' }));
    const { slots } = await cluster.primaries[1].myself();
    expect(busy.filter((slot) => slots.has(slot))).to.have.length(movedSlots);
    expect(movedSlots).to.be.within(1, busy.length - 1);
    expect(slots.has(16000)).to.equal(true);
  });
});
