import { runsWithin } from '../collections/groups.js';
import { sum } from '../collections/totals.js';
import type { Cluster } from '../cluster/cluster.js';
import { countInDatabase } from '../cluster/key-counts.js';
import { measureKeys, WALKED_BYTES } from '../keyspace/key-sizes.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { tryScript } from '../cluster/read-script.js';
import { asBytes, asList, asNumber, type Reply } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { SlotSet } from '../topology/slots.js';
import type { ReachableNode } from '../topology/topology.js';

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
// Past this, one slot would hold a script, and so the server, for too long.
const MOST_KEYS_A_SCRIPT = 10_000;
const MAX_AGE_MS = 60_000;

// For each slot: the keys measured, their bytes, and the size and name of the largest. It leaves
// out the slots that it does not finish within its budget.
const MEASURE_SCRIPT = `
local call, result, budget = redis.call, {}, ${WALKED_BYTES}
for i = 2, #ARGV do
  local keys = call('CLUSTER', 'GETKEYSINSLOT', ARGV[i], ARGV[1])
  local total, largest, name = 0, 0, ''
  for k = 1, #keys do
    local key = keys[k]
    if total > budget then return result end
    local bytes = call('MEMORY', 'USAGE', key, 'SAMPLES', '0') or 0
    total = total + bytes
    if bytes > largest then largest, name = bytes, key end
  end
  result[i - 1], budget = {#keys, total, largest, name}, budget - total
end
return result`;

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

  /** Measures those of a primary's slots that are not known well or recently enough. */
  async measure(
    owner: ReachableNode,
    slots: SlotSet,
    depth: Depth,
    watcher: { signal?: AbortSignal; onSlots?: (amount: number) => void } = {},
  ): Promise<void> {
    const due = SlotSet.of([...slots].filter((slot) => !this.isKnown(slot, depth)));
    const sizes = new Map<number, SlotSize>();
    for (const database of owner.report.info.keysByDatabase.keys()) {
      const connection = this.cluster.connection(owner.id, database);
      const counts = await countInDatabase(connection, due);
      const limit = depth === 'sample' ? Math.ceil(SAMPLE_KEYS / counts.length) : MOST_KEYS_A_SLOT;
      for (const group of runsWithin(
        counts,
        KEYS_A_CALL,
        ([, keys]) => Math.min(keys, limit) + 1,
      )) {
        throwIfStopped(watcher.signal);
        const seen = sizes.size;
        const rows = await measureSlots(connection, group, limit);
        group.forEach(([slot, keys], index) => {
          sizes.set(
            slot,
            plus(sizes.get(slot) ?? EMPTY, sizeFrom(rows[index], keys, limit, database)),
          );
        });
        watcher.onSlots?.(sizes.size - seen);
      }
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

/** The script's row for each slot. Plain commands measure the slots that a script cannot. */
async function measureSlots(
  link: NodeConnection,
  counts: readonly [slot: number, keys: number][],
  limit: number,
): Promise<Reply[]> {
  const isCrowded = counts.some(([, keys]) => Math.min(keys, limit) > MOST_KEYS_A_SCRIPT);
  const rows: Reply[] = [];
  while (rows.length < counts.length) {
    const rest = counts.slice(rows.length).map(([slot]) => slot);
    const reply = isCrowded ? undefined : await tryScript(link, MEASURE_SCRIPT, [limit, ...rest]);
    const finished = reply ? asList(reply) : [];
    const byCommands = finished.length > 0 ? [] : reply ? rest.slice(0, 1) : rest;
    rows.push(...finished, ...(await measureByCommands(link, byCommands, limit)));
  }
  return rows;
}

async function measureByCommands(
  link: NodeConnection,
  slots: readonly number[],
  limit: number,
): Promise<Reply[]> {
  const replies = await link.batch(slots.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, limit]));
  const lists = replies.map((list) => asList(list).map(asBytes));
  const allSizes = await measureKeys(link, lists.flat());
  return lists.map((keys) => {
    const sizes = allSizes.splice(0, keys.length);
    const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
    return [keys.length, sum(sizes), largest, keys[sizes.indexOf(largest)] ?? Buffer.of()];
  });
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
