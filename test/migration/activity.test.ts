import { expect } from 'chai';
import fc from 'fast-check';
import { unexplained } from '../../src/migration/ledger/activity.js';

describe('unexplained keys', () => {
  const slot = fc.record({
    deleted: fc.nat(50),
    popped: fc.nat(3),
    expired: fc.nat(3),
    lost: fc.nat(3),
  });
  const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

  it('are never more than were really lost, and all of those where nothing deletes', () => {
    fc.assert(
      fc.property(fc.array(slot), fc.boolean(), (given, deletes) => {
        const slots = given.map((each) => ({ ...each, deleted: deletes ? each.deleted : 0 }));
        const found = unexplained(
          slots.map((each) => sum(Object.values(each))),
          {
            slotRemovals: slots.filter(({ deleted }) => deleted > 0).length,
            keyRemovals: sum(slots.map(({ popped }) => popped)),
            expired: sum(slots.map(({ expired }) => expired)),
            writes: 1,
            evicted: 1000,
          },
        );
        const lost = sum(slots.map(({ lost }) => lost));
        expect(found).to.be.within(deletes ? 0 : lost, lost);
      }),
    );
  });
});
