import { chunksOf, runsWithin } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { asBytes, asList } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { measureKeys } from './key-sizes.js';

// A server runs a whole burst before it serves anyone else, and this many take about a millisecond.
const KEYS_A_BURST = 500;

/** How many of a slot's keys to measure. */
export interface Share {
  readonly slot: number;
  readonly keys: number;
  readonly take: number;
}

export interface SampledKey {
  readonly key: Buffer;
  readonly database: number;
  readonly slot: number;
  /** The true memory that it takes. */
  readonly bytes: number;
  /** How many keys of its slot it stands for. */
  readonly weight: number;
}

/**
 * Deals a budget over the slots: small ones are taken whole, and the rest alike, at least one key
 * each. A SCAN that stops early would not do, as newer servers scan slot by slot.
 */
export function sharesOf(keysBySlot: ReadonlyMap<number, number>, budget: number): Share[] {
  let left = Math.ceil(budget);
  return [...keysBySlot]
    .sort((a, b) => a[1] - b[1])
    .map(([slot, keys], index) => {
      const take = Math.min(keys, Math.max(1, Math.floor(left / (keysBySlot.size - index))));
      left -= take;
      return { slot, keys, take };
    });
}

/** Measures the keys of these shares, a burst at a time. */
export async function* sampleKeys(
  connection: NodeConnection,
  database: number,
  shares: readonly Share[],
  signal?: AbortSignal,
): AsyncGenerator<SampledKey[]> {
  for (const burst of runsWithin(shares, KEYS_A_BURST, ({ take }) => take)) {
    const lists = await connection.batch(
      burst.map(({ slot, take }) => ['CLUSTER', 'GETKEYSINSLOT', slot, take]),
    );
    const found = burst.flatMap(({ slot, keys, take }, index) => {
      const names = asList(lists[index]).map(asBytes);
      const weight = names.length < take ? 1 : keys / take;
      return names.map((key) => ({ key, database, slot, weight }));
    });
    for (const some of chunksOf(found, KEYS_A_BURST)) {
      throwIfStopped(signal);
      const sizes = await measureKeys(
        connection,
        some.map(({ key }) => key),
        { mayHaveMoved: true },
      );
      // One with no size has expired or moved since it was listed.
      yield some
        .map((sample, index) => ({ ...sample, bytes: sizes[index] ?? 0 }))
        .filter(({ bytes }) => bytes > 0);
    }
  }
}
