import { highest } from '../collections/ranking.js';
import { addTo } from '../collections/totals.js';
import type { Cluster } from '../cluster/cluster.js';
import { countInDatabase } from '../cluster/key-counts.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { asList, asMap, asNumber } from '../connection/replies.js';
import { SLOT_COUNT } from '../topology/slots.js';
import type { ReachableNode } from '../topology/topology.js';
import { sampleKeys, sharesOf, type SampledKey } from './sample-keys.js';

export const DEFAULT_SAMPLE_SIZE = 50_000;

// Where the server knows each slot's memory, the sample digs deeper in the heaviest.
const HEAVY_SLOTS = 20;
const KEYS_A_HEAVY_SLOT = 1000;

/** Each measure by slot, over all databases. A slot with none of it is left out. */
export interface SlotLoad {
  readonly keys: ReadonlyMap<number, number>;
  /** In bytes. Empty if it was not asked for. */
  readonly memory: ReadonlyMap<number, number>;
  /** Microseconds since the node started, got the slot, or had its statistics reset. */
  readonly cpu: ReadonlyMap<number, number>;
  readonly sources: LoadSources;
  readonly sampledKeys: number;
}

/** `slot-stats` is CLUSTER SLOT-STATS. `none` is a measure that was not taken. */
export interface LoadSources {
  readonly keys: 'slot-stats' | 'count';
  readonly memory: 'slot-stats' | 'sampling' | 'none';
  readonly cpu: 'slot-stats' | 'none';
}

export interface LoadOptions {
  /** About how many keys to measure where a sample is needed; 0 for no sample. */
  readonly sampleSize?: number;
  /** Hears each measured key, and makes a sample be taken even where memory is known. */
  readonly onSample?: (sample: SampledKey) => void;
  readonly signal?: AbortSignal;
}

/** Reads the load on the slots that a primary owns. It changes nothing. */
export async function readSlotLoad(
  cluster: Cluster,
  node: ReachableNode,
  { sampleSize = DEFAULT_SAMPLE_SIZE, onSample, signal }: LoadOptions = {},
): Promise<SlotLoad> {
  const stats = await readSlotStats(cluster.connection(node.id));
  const [statKeys, statMemory, cpu] = ['key-count', 'memory-bytes', 'cpu-usec'].map((name) =>
    stats.get(name),
  );
  const sampling = sampleSize > 0 && (!statMemory || onSample !== undefined);
  const [keys, memory] = [new Map<number, number>(), new Map<number, number>()];
  const heavy = new Set(heaviest(statMemory ?? memory));
  const { keysByDatabase, keys: allKeys } = node.report.info;
  let sampledKeys = 0;
  for (const [database, keysHere] of keysByDatabase) {
    const connection = cluster.connection(node.id, database);
    const counts =
      statKeys && keysByDatabase.size === 1
        ? statKeys
        : new Map(await countInDatabase(connection, node.slots));
    for (const [slot, amount] of counts) addTo(keys, slot, amount);
    if (!sampling) continue;
    const shares = sharesOf(counts, (sampleSize * keysHere) / allKeys).map((share) =>
      heavy.has(share.slot) ? { ...share, take: Math.max(share.take, KEYS_A_HEAVY_SLOT) } : share,
    );
    for await (const samples of sampleKeys(connection, database, shares, signal)) {
      for (const sample of samples) {
        addTo(memory, sample.slot, sample.bytes * sample.weight);
        onSample?.(sample);
      }
      sampledKeys += samples.length;
    }
  }
  return {
    keys,
    memory: statMemory ?? new Map([...memory].map(([slot, bytes]) => [slot, Math.round(bytes)])),
    cpu: cpu ?? new Map(),
    sampledKeys,
    sources: {
      keys: statKeys && keysByDatabase.size <= 1 ? 'slot-stats' : 'count',
      memory: statMemory ? 'slot-stats' : sampling ? 'sampling' : 'none',
      cpu: cpu ? 'slot-stats' : 'none',
    },
  };
}

/** By the name of the statistic. Which ones there are depends on the server and its settings. */
async function readSlotStats(
  connection: NodeConnection,
): Promise<Map<string, Map<number, number>>> {
  const reply = await connection.callIfAvailable(
    'CLUSTER',
    'SLOT-STATS',
    'SLOTSRANGE',
    0,
    SLOT_COUNT - 1,
  );
  const stats = new Map<string, Map<number, number>>();
  for (const [slot, fields] of asList(reply ?? []).map(asList)) {
    for (const [name, value] of asMap(fields)) {
      const bySlot = stats.get(name) ?? new Map<number, number>();
      stats.set(name, bySlot);
      if (typeof value === 'number' && value > 0) bySlot.set(asNumber(slot), value);
    }
  }
  return stats;
}

function heaviest(memory: ReadonlyMap<number, number>): number[] {
  return highest([...memory], HEAVY_SLOTS, ([, bytes]) => bytes).map(([slot]) => slot);
}
