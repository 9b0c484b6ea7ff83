import pMap from 'p-map';
import { sumOf } from '../collections/totals.js';
import { isTransient } from '../connection/node-errors.js';
import { absenceError } from '../cluster/report.js';
import { amended } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import { readSlotLoad } from '../keyspace/slot-load.js';
import { bringBack } from '../topology/presence.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  ownersOf,
  primariesOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { distributionOf, type Distribution, type ShardReading } from './distribution.js';
import { withType } from './largest-keys.js';
import { Leaders } from './leaders.js';
import { auditPolicy } from './policy-audit.js';
import type { PolicyAudit } from './policy-groups.js';

const SHARDS_AT_ONCE = 8;

export interface AnalyzeOptions {
  /** The length of each list. */
  readonly top: number;
  /** Keys to measure on each shard. */
  readonly sampleSize: number;
  readonly policy?: HashingPolicy;
}

export interface Analysis extends Distribution {
  readonly policy?: PolicyAudit;
}

/** Finds where the data is. It changes nothing. */
export async function analyzeCluster(session: Session, options: AnalyzeOptions): Promise<Analysis> {
  const { top, sampleSize, policy } = options;
  const primaries = primariesToRead(await session.cluster.observe());
  session.emit({ type: 'task', title: 'Measuring keys' });
  const total = sumOf(primaries, (node) => Math.min(node.report.info.keys, sampleSize));
  let done = 0;
  const onMeasured = (): void => {
    if (++done % 1000 === 0)
      session.emit({ type: 'progress', done: Math.min(done, total), total, unit: 'key' });
  };
  const readings = await pMap(primaries, (node) => readShard(session, node, options, onMeasured), {
    concurrency: SHARDS_AT_ONCE,
  });
  return {
    ...distributionOf(readings, top),
    ...(policy && { policy: await auditPolicy(session, primaries, policy, top) }),
  };
}

// Totals that lacked a shard would mislead.
function primariesToRead(topology: Topology): ReachableNode[] {
  const absent = ownersOf(topology).find((node) => !isReachable(node));
  if (absent?.absence) {
    const error = absenceError(nameOf(absent), absent.absence);
    const remedy = [
      bringBack([absent]),
      run('To see what is wrong', 'check', entryAddress(topology)),
    ];
    // The usual remedy is for a mistyped ADDRESS.
    throw isTransient(error) ? amended(error, { remedy }) : error;
  }
  return primariesOf(topology).filter(isReachable);
}

async function readShard(
  { cluster, signal }: Session,
  node: ReachableNode,
  { top, sampleSize }: AnalyzeOptions,
  onMeasured: () => void,
): Promise<ShardReading> {
  const leaders = new Leaders(top);
  const load = await readSlotLoad(cluster, node, {
    sampleSize,
    signal,
    onSample(sample) {
      leaders.add(sample);
      onMeasured();
    },
  });
  const largestKeys = await Promise.all(
    leaders.largestKeys().map((sample) => withType(cluster, node.id, sample)),
  );
  return {
    primary: nameOf(node),
    slotCount: node.slots.size,
    usedMemoryBytes: node.report.info.usedMemory,
    load,
    largestKeys,
    hashTags: leaders.hashTags(),
  };
}
