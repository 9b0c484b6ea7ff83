import { freeMemory } from '../memory.js';
import type { ServerInfo } from '../server-info.js';
import {
  isInSync,
  isReachable,
  replicasOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology.js';
import type { Unfitness, WriteRefusal } from './unfitness.js';

type Settings = ReadonlyMap<string, string>;

/**
 * Every reason for which a primary refuses writes right now. Where a setting could not be read,
 * the server's default stands in.
 */
export function writeRefusals(info: ServerInfo, settings: Settings): WriteRefusal[] {
  const good = info.replicatesFrom ? Infinity : goodReplicas(info);
  return refusalsWith(good, info, settings);
}

/** The same for a primary of a topology in which a plan may have changed roles. */
export function unfitToWrite(topology: Topology, primary: ReachableNode): Unfitness[] {
  const { view, info, settings } = primary.report;
  if (replicasNeeded(info, settings) === 0) return refusalsOf(primary, 0);
  const replicas = replicasOf(topology, primary);
  const present = view.lines.filter(({ primaryId }) => primaryId === primary.id);
  const isAsObserved =
    view.myself.role === 'primary' &&
    present.length === replicas.length &&
    replicas.every(({ id }) => present.some((line) => line.id === id));
  return refusalsOf(primary, isAsObserved ? goodReplicas(info) : replicas.filter(isGood).length);
}

/** Why a node would refuse writes as a primary with this many replicas that keep up. */
export function refusalsOf(node: ReachableNode, good: number): Unfitness[] {
  const { info, settings } = node.report;
  return refusalsWith(good, info, settings).map((refusal) => ({
    kind: 'writes-refused',
    node,
    ...refusal,
  }));
}

/** The shards that take writes now, and would not without these replicas. */
export function unfitWithout(topology: Topology, leaving: ReadonlySet<string>): Unfitness[] {
  return topology.shards.flatMap(({ primary, replicas }) => {
    if (!isReachable(primary) || primary.slots.isEmpty || leaving.has(primary.id)) return [];
    const good = replicas.filter(isGood);
    const staying = good.filter(({ id }) => !leaving.has(id));
    if (good.length < replicasNeeded(primary.report.info, primary.report.settings)) return [];
    return refusalsOf(primary, staying.length).filter(lacksReplicas);
  });
}

export function lacksReplicas(cause: Unfitness): boolean {
  return cause.kind === 'writes-refused' && cause.why === 'min-replicas';
}

/** It keeps up with its primary, or a plan gives it that primary and waits until it does. */
export function isGood(replica: ClusterNode): boolean {
  if (!isReachable(replica)) return false;
  return isInSync(replica) || replica.report.view.myself.primaryId !== replica.primaryId;
}

/** Which keys a node gives up when it is full. */
export function evictionScope(info: ServerInfo, settings: Settings): 'none' | 'volatile' | 'all' {
  if (info.evictionPolicy === 'noeviction' || settings.get('import-mode') === 'yes') return 'none';
  return info.evictionPolicy.startsWith('volatile') ? 'volatile' : 'all';
}

export function diskRefusals({ fields }: ServerInfo, settings: Settings): WriteRefusal[] {
  const refusals: WriteRefusal[] = [];
  const stops = settings.get('stop-writes-on-bgsave-error') !== 'no' && settings.get('save') !== '';
  if (stops && fields.get('rdb_last_bgsave_status') === 'err') {
    refusals.push({ why: 'snapshot-failed' });
  }
  if (fields.get('aof_enabled') === '1' && fields.get('aof_last_write_status') === 'err') {
    refusals.push({ why: 'append-failed' });
  }
  return refusals;
}

function refusalsWith(good: number, info: ServerInfo, settings: Settings): WriteRefusal[] {
  const refusals = diskRefusals(info, settings);
  const needed = replicasNeeded(info, settings);
  if (good < needed) refusals.push({ why: 'min-replicas', needed, good });
  const scope = evictionScope(info, settings);
  const canEvict = scope === 'all' || (scope === 'volatile' && info.expiringKeys > 0);
  if (info.maxMemory > 0 && freeMemory(info) < 0 && !canEvict) {
    refusals.push({ why: 'out-of-memory' });
  }
  return refusals;
}

// INFO has this field only while min-replicas-to-write and min-replicas-max-lag are both above 0.
const GOOD_REPLICAS = 'min_slaves_good_slaves';

function goodReplicas({ fields }: ServerInfo): number {
  return Number(fields.get(GOOD_REPLICAS) ?? 0);
}

function replicasNeeded({ fields }: ServerInfo, settings: Settings): number {
  return fields.has(GOOD_REPLICAS) ? Number(settings.get('min-replicas-to-write')) || 1 : 0;
}
