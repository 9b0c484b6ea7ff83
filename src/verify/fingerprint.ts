import { sum } from '../collections/totals.js';
import type { FingerprintLine } from '../formats/fingerprint.js';
import { addDigests } from '../keyspace/hasher.js';
import type { Digested } from '../keyspace/key-digest.js';
import { SLOT_COUNT, SlotSet } from '../topology/slots.js';
import { ExpiringStore, PART_COUNT } from './expiring-store.js';

/** A slot whose content is not what was saved. */
export interface SlotDifference {
  readonly slot: number;
  /** The saved keys, less those that have expired since. */
  readonly expectedKeys: number;
  readonly foundKeys: number;
}

export interface Comparison {
  readonly savedKeys: number;
  /** Saved keys that are gone, and whose time had come. */
  readonly expiredKeys: number;
  readonly differences: readonly SlotDifference[];
}

/** The content of a cluster in flat memory: a sum for each slot, and the keys that expire. */
export class Fingerprint {
  private readonly keys = new Array<number>(SLOT_COUNT).fill(0);
  private readonly sums = new Float64Array(SLOT_COUNT);
  private readonly expiring = new ExpiringStore();

  add(digested: Digested): void {
    if (digested.expiresAt < Infinity) this.expiring.add(digested);
    else this.addLasting(digested.slot, digested.digest, 1);
  }

  addLine(line: FingerprintLine): void {
    if (line.kind === 'slot') this.addLasting(line.slot, line.digest, line.keys);
    else this.expiring.add(line);
  }

  *lines(): Generator<FingerprintLine[]> {
    yield this.keys.flatMap((keys, slot) =>
      keys > 0 ? { kind: 'slot' as const, slot, keys, digest: this.sums[slot] ?? 0 } : [],
    );
    for (let index = 0; index < PART_COUNT; index++) yield [...this.expiring.part(index).values()];
  }

  /** `readAt` is the servers' time when this one was complete. */
  compareWith(saved: Fingerprint, readAt: number): Comparison {
    const [expected, found] = [[...saved.keys], [...this.keys]];
    const tally = (keys: number[], { kind, slot }: Digested): void => {
      if (kind === 'key') keys[slot] = (keys[slot] ?? 0) + 1;
    };
    const differing = new Set(
      [...SlotSet.all].filter(
        (slot) => saved.sums[slot] !== this.sums[slot] || expected[slot] !== found[slot],
      ),
    );
    let expiredKeys = 0;
    for (let index = 0; index < PART_COUNT; index++) {
      const [before, now] = [saved.expiring.part(index), this.expiring.part(index)];
      for (const record of before.values()) {
        const isGone = !now.has(record.digest);
        if (isGone && record.expiresAt <= readAt) {
          if (record.kind === 'key') expiredKeys++;
          continue;
        }
        tally(expected, record);
        if (isGone) differing.add(record.slot);
      }
      for (const record of now.values()) {
        tally(found, record);
        if (!before.has(record.digest)) differing.add(record.slot);
      }
    }
    return {
      savedKeys: sum(expected) + expiredKeys,
      expiredKeys,
      differences: [...SlotSet.of(differing)].map((slot) => ({
        slot,
        expectedKeys: expected[slot] ?? 0,
        foundKeys: found[slot] ?? 0,
      })),
    };
  }

  close(): void {
    this.expiring.close();
  }

  private addLasting(slot: number, digest: number, keys: number): void {
    this.keys[slot] = (this.keys[slot] ?? 0) + keys;
    this.sums[slot] = addDigests(this.sums[slot] ?? 0, digest);
  }
}
