import type { Cluster } from '../cluster/cluster.js';
import type { Session } from '../cluster/session.js';
import { highest } from '../collections/ranking.js';
import { sum, sumOf } from '../collections/totals.js';
import { throwIfStopped, within } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import type { SampledKey } from '../keyspace/sample-keys.js';
import { readSlotLoad } from '../keyspace/slot-load.js';
import type { ReachableNode } from '../topology/topology.js';
import { Leaders, type LargeKey } from './leaders.js';

const TYPES_MS = 2000;

export interface SearchLimits {
  /** How many keys to name. */
  readonly top: number;
  /** Keys to measure on each shard. */
  readonly sampleSize: number;
  readonly sampleTimeMs: number;
}

/** How far the search got on one primary. */
export interface ShardSearch {
  readonly node: ReachableNode;
  measuredKeys: number;
  outcome: 'whole' | 'sampled' | 'out-of-time' | RctError;
}

export interface KeySearch {
  readonly largestKeys: readonly LargeKey[];
  readonly shards: readonly ShardSearch[];
}

/**
 * Samples keys as `analyzeCluster` does, but ends on time, and keeps what it has found where a
 * node fails. All shards are read at once, so that each gets its part of the time.
 */
export async function searchLargestKeys(
  { cluster, signal, emit }: Session,
  primaries: readonly ReachableNode[],
  { top, sampleSize, sampleTimeMs }: SearchLimits,
): Promise<KeySearch> {
  emit({ type: 'task', title: 'Measuring keys' });
  const total = sumOf(primaries, (node) => Math.min(node.report.info.keys, sampleSize));
  const timeUp = new AbortController();
  const stop = AbortSignal.any([signal, timeUp.signal]);
  let done = 0;

  async function search(shard: ShardSearch, leaders: Leaders): Promise<void> {
    const onSample = (sample: SampledKey): void => {
      if (stop.aborted) return;
      leaders.add(sample);
      shard.measuredKeys++;
      if (++done % 1000 === 0)
        emit({ type: 'progress', done: Math.min(done, total), total, unit: 'key' });
    };
    const options = { sampleSize, signal: stop, onSample };
    const outcome = await readSlotLoad(cluster, shard.node, options).then(
      ({ keys }) => (sum(keys.values()) <= sampleSize ? 'whole' : 'sampled'),
      asRctError,
    );
    if (!stop.aborted) shard.outcome = outcome;
  }

  const searches = primaries.map((node) => {
    const shard: ShardSearch = { node, measuredKeys: 0, outcome: 'out-of-time' };
    return { shard, leaders: new Leaders(top) };
  });
  // A node that hangs is not waited for. Its call ends when the cluster is closed.
  await within(sampleTimeMs, Promise.all(searches.map((one) => search(one.shard, one.leaders))));
  timeUp.abort();
  throwIfStopped(signal);

  const found = searches.flatMap(({ shard, leaders }) =>
    leaders.largestKeys().map((sample) => ({ id: shard.node.id, sample })),
  );
  const largest = highest(found, top, ({ sample }) => sample.bytes);
  const largestKeys = largest.map(({ sample }) => largeKey(sample));
  const typing = largest.map(({ id, sample }, rank) =>
    withType(cluster, id, sample).then((typed) => (largestKeys[rank] = typed), asRctError),
  );
  await within(TYPES_MS, Promise.all(typing));
  return { largestKeys: [...largestKeys], shards: searches.map(({ shard }) => shard) };
}

/** Asks the node that holds a sampled key for its type. */
export async function withType(
  cluster: Cluster,
  id: string,
  sample: SampledKey,
): Promise<LargeKey> {
  const [type] = await cluster.connection(id, sample.database).pipeline([['TYPE', sample.key]]);
  return largeKey(sample, Buffer.isBuffer(type) ? type.toString() : undefined);
}

function largeKey({ key, database, slot, bytes }: SampledKey, type = 'unknown'): LargeKey {
  return { key, database, slot, type, memoryBytes: bytes };
}

function asRctError(error: unknown): RctError {
  if (error instanceof RctError) return error;
  throw error;
}
