import { expect } from 'chai';
import { Hasher } from '../../src/keyspace/hasher.js';
import { Fingerprint } from '../../src/verify/fingerprint.js';
import { onCleanup } from '../support/cleanup.js';

describe('comparing fingerprints', () => {
  it('finds one early loss among more expiring keys than stay in memory', () => {
    const [saved, now, hasher] = [new Fingerprint(), new Fingerprint(), new Hasher()];
    onCleanup(() => [saved, now].forEach((fingerprint) => fingerprint.close()));
    const [keys, readAt, lost] = [150_000, 999, 1000];
    for (let n = 0; n < keys; n++) {
      const digest = hasher.number(n).finish();
      const key = { kind: 'key', slot: n % 16384, digest, expiresAt: n } as const;
      saved.add(key);
      if (n > lost) now.add(key);
      // A scan may give a key twice.
      if (n > lost && n % 7 === 0) now.add(key);
    }
    expect(now.compareWith(saved, readAt)).to.deep.equal({
      savedKeys: keys,
      expiredKeys: 1000,
      differences: [{ slot: lost, expectedKeys: 10, foundKeys: 9 }],
    });
  });
});
