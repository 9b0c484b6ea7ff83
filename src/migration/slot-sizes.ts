import { runsWithin } from '../collections/groups.js';
import type { Cluster } from '../cluster/cluster.js';
import { countInDatabase } from '../cluster/key-counts.js';
import { asBytes, asList, asNumber, type Reply } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { SlotSet } from '../topology/slots.js';
import type { ClusterNode, ReachableNode } from '../topology/topology.js';
import { measureGroups, type SlotCounts } from './measure-slots.js';

export interface SizedKey {
  readonly database: number;
  readonly key: Buffer;
  readonly bytes: number;
}

/** What one slot holds, over all databases. */
export interface SlotSize {
  readonly keys: number;
  readonly bytes: number;
  /** Of the keys that were measured. */
  readonly largest?: SizedKey;
  /** Every key was measured. */
  readonly complete: boolean;
}

/** `every-key` finds oversized keys. `sample` is enough for an estimate, and far cheaper. */
export type Depth = 'every-key' | 'sample';

const EMPTY: SlotSize = { keys: 0, bytes: 0, complete: true };
// A slot's keys can only be listed from the start, in one reply, so a crowded slot is sampled.
const MOST_KEYS_A_SLOT = 100_000;
const SAMPLE_KEYS = 2000;
// This many take the server three or four milliseconds.
const KEYS_A_CALL = 1300;
const MAX_AGE_MS = 60_000;

/** Measures what slots hold, and remembers it for a minute, so that preflight's work is reused. */
export class SlotSizes {
  private static readonly byCluster = new WeakMap<Cluster, SlotSizes>();
  private readonly known = new Map<number, { size: SlotSize; depth: Depth; at: number }>();

  private constructor(private readonly cluster: Cluster) {}

  static of(cluster: Cluster): SlotSizes {
    const slotSizes = SlotSizes.byCluster.get(cluster) ?? new SlotSizes(cluster);
    SlotSizes.byCluster.set(cluster, slotSizes);
    return slotSizes;
  }

  /** As last measured. */
  sizeOf(slot: number): SlotSize {
    return this.known.get(slot)?.size ?? EMPTY;
  }

  totalOf(slots: Iterable<number>): { keys: number; bytes: number } {
    const total = { keys: 0, bytes: 0 };
    for (const slot of slots) {
      total.keys += this.sizeOf(slot).keys;
      total.bytes += this.sizeOf(slot).bytes;
    }
    return total;
  }

  /** The lowest of these slots that stay within a size together; at least one. */
  lowestWithin(slots: SlotSet, most: { keys: number; bytes: number }): SlotSet {
    let [amount, keys, bytes] = [0, 0, 0];
    for (const slot of slots) {
      keys += this.sizeOf(slot).keys;
      bytes += this.sizeOf(slot).bytes;
      if (amount > 0 && (keys > most.keys || bytes > most.bytes)) break;
      amount++;
    }
    return slots.lowest(amount);
  }

  /** Measures those of a primary's slots that are not known well or recently enough. Its replicas may help. */
  async measure(
    owner: ReachableNode,
    slots: SlotSet,
    depth: Depth,
    watcher: { signal?: AbortSignal; onSlots?: (amount: number) => void } = {},
    replicas: readonly ClusterNode[] = [],
  ): Promise<void> {
    const due = SlotSet.of([...slots].filter((slot) => !this.isKnown(slot, depth)));
    const sizes = new Map<number, SlotSize>();
    for (const database of owner.report.info.keysByDatabase.keys()) {
      const connection = this.cluster.connection(owner.id, database);
      const counts = await countInDatabase(connection, due);
      const limit = depth === 'sample' ? Math.ceil(SAMPLE_KEYS / counts.length) : MOST_KEYS_A_SLOT;
      const groups = [...runsWithin(counts, KEYS_A_CALL, ([, keys]) => Math.min(keys, limit) + 1)];
      const record = (group: SlotCounts, rows: readonly Reply[]): void => {
        throwIfStopped(watcher.signal);
        const seen = sizes.size;
        group.forEach(([slot, keys], index) => {
          const size = sizeFrom(rows[index], keys, limit, database);
          sizes.set(slot, plus(sizes.get(slot) ?? EMPTY, size));
        });
        watcher.onSlots?.(sizes.size - seen);
      };
      const site = { cluster: this.cluster, owner, replicas, database };
      await measureGroups(site, groups, limit, record);
    }
    watcher.onSlots?.(slots.size - sizes.size);
    const at = performance.now();
    for (const slot of due) this.known.set(slot, { size: sizes.get(slot) ?? EMPTY, depth, at });
  }

  private isKnown(slot: number, depth: Depth): boolean {
    const entry = this.known.get(slot);
    if (!entry || performance.now() - entry.at > MAX_AGE_MS) return false;
    return depth === 'sample' || entry.depth === depth;
  }
}

function sizeFrom(row: Reply | undefined, keys: number, limit: number, database: number): SlotSize {
  const [measured, total, largest, name] = asList(row);
  if (asNumber(measured) === 0) return EMPTY;
  const complete = asNumber(measured) < limit;
  return {
    keys,
    bytes: Math.round(complete ? asNumber(total) : (asNumber(total) * keys) / asNumber(measured)),
    // A reply's strings are slices of the socket's buffer, which a copy lets go.
    largest: { database, key: Buffer.from(asBytes(name)), bytes: asNumber(largest) },
    complete,
  };
}

function plus(a: SlotSize, b: SlotSize): SlotSize {
  return {
    keys: a.keys + b.keys,
    bytes: a.bytes + b.bytes,
    largest: (b.largest?.bytes ?? 0) > (a.largest?.bytes ?? 0) ? b.largest : a.largest,
    complete: a.complete && b.complete,
  };
}
