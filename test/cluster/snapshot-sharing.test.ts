import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { sharedRead } from '../../src/cluster/shared-read.js';
import { SnapshotPool } from '../../src/cluster/snapshot-pool.js';
import { topologyOf } from '../../src/topology/topology.js';

/** A read that gives its own number, and ends only when the test says so. */
function heldReads() {
  const reads: { end: () => void; fail: (error: Error) => void }[] = [];
  const read = () =>
    new Promise<number>((resolve, fail) => {
      const number = reads.length + 1;
      reads.push({ end: () => resolve(number), fail });
    });
  return { reads, read };
}

describe('a shared read', () => {
  it('never gives a caller one that began before the call', async () => {
    const { reads, read } = heldReads();
    const shared = sharedRead(read);
    const early = [shared(), shared()];
    await nextTurn();
    const late = [shared(), shared(), shared()];
    reads[0].end();
    await nextTurn();
    reads[1].end();
    expect(await Promise.all([...early, ...late])).to.deep.equal([1, 1, 2, 2, 2]);
    expect(reads).to.have.length(2);
  });

  it('keeps a failure from those who wait for the next', async () => {
    const { reads, read } = heldReads();
    const shared = sharedRead(read);
    const first = shared().catch(String);
    await nextTurn();
    const second = shared();
    reads[0].fail(new Error('no node answers'));
    await nextTurn();
    reads[1].end();
    expect(await Promise.all([first, second])).to.deep.equal(['Error: no node answers', 2]);
  });
});

describe('a pool of snapshots', () => {
  function numberedPool() {
    let taken = 0;
    return new SnapshotPool(async () => topologyOf([], `${++taken}`));
  }

  it('takes one for all who ask, and a new one for each further look', async () => {
    const pool = numberedPool();
    const lookTwice = () =>
      pool.run(async (observe) => [(await observe()).entryId, (await observe()).entryId].join());
    expect(await Promise.all([lookTwice(), lookTwice()])).to.deep.equal(['1,2', '1,2']);
  });

  it('starts a task on nothing older than the last one ended on', async () => {
    const pool = numberedPool();
    const lookTwice = () =>
      pool.run(async (observe) => [await observe(), await observe()].map((t) => Number(t.entryId)));
    const [[, ended], [first, second]] = [await lookTwice(), await lookTwice()];
    expect(first).to.be.at.least(ended);
    expect(second).to.be.above(first);
  });

  it('does not hold a task up for one that is busy', async () => {
    const pool = numberedPool();
    const { reads, read } = heldReads();
    const busy = pool.run(read);
    expect((await pool.run((observe) => observe())).entryId).to.equal('1');
    reads[0].end();
    await busy;
  });
});
