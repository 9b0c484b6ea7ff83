import { runsWithin } from '../collections/groups.js';
import { sum } from '../collections/totals.js';
import type { Cluster } from '../connection/cluster.js';
import { countInDatabase } from '../connection/key-counts.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { tryScript } from '../connection/read-script.js';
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
const MOST_KEYS_A_SLOT = 10_000;
const SAMPLE_KEYS = 2000;
// This many take the server a millisecond or two.
const KEYS_A_CALL = 600;
const MAX_AGE_MS = 60_000;

// For each slot: the keys measured, their bytes, and the size and name of the largest.
const MEASURE_SCRIPT = `
local result = {}
for i = 2, #ARGV do
  local keys = redis.call('CLUSTER', 'GETKEYSINSLOT', ARGV[i], ARGV[1])
  local total, largest, name = 0, 0, ''
  for _, key in ipairs(keys) do
    local bytes = redis.call('MEMORY', 'USAGE', key) or 0
    total = total + bytes
    if bytes > largest then largest, name = bytes, key end
  end
  result[i - 1] = {#keys, total, largest, name}
end
return result`;

/** Measures what slots hold, and remembers it for a minute, so that preflight's work is reused. */
export class SlotSurvey {
  private static readonly byCluster = new WeakMap<Cluster, SlotSurvey>();
  private readonly known = new Map<number, { size: SlotSize; depth: Depth; at: number }>();

  private constructor(private readonly cluster: Cluster) {}

  static of(cluster: Cluster): SlotSurvey {
    const survey = SlotSurvey.byCluster.get(cluster) ?? new SlotSurvey(cluster);
    SlotSurvey.byCluster.set(cluster, survey);
    return survey;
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
        const rows = await this.measureGroup(
          connection,
          group.map(([slot]) => slot),
          limit,
        );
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

  private async measureGroup(
    link: NodeConnection,
    slots: number[],
    limit: number,
  ): Promise<Reply[]> {
    const rows = await tryScript(link, MEASURE_SCRIPT, [limit, ...slots]);
    if (rows) return asList(rows);
    const lists = await link.batch(slots.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, limit]));
    return Promise.all(
      lists.map(async (list) => {
        const keys = asList(list).map(asBytes);
        const sizes = await measureKeys(link, keys);
        const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
        const name = keys[sizes.indexOf(largest)] ?? Buffer.of();
        return [keys.length, sum(sizes), largest, name];
      }),
    );
  }
}

/** The memory that each key takes. One that has gone meanwhile takes none. */
export async function measureKeys(
  link: NodeConnection,
  keys: readonly Buffer[],
): Promise<number[]> {
  const replies = await link.pipeline(keys.map((key) => ['MEMORY', 'USAGE', key]));
  return replies.map((reply) => {
    if (reply instanceof ReplyError && reply.prefix !== 'ASK') throw reply;
    return typeof reply === 'number' ? reply : 0;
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
