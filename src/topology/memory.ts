import { sumOf } from '../collections/totals.js';
import type { ServerInfo } from './server-info.js';
import {
  isReachable,
  replicasOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from './topology.js';

/** Bytes that a node can take before it evicts, refuses writes, or runs out of RAM. */
export function freeMemory({ maxMemory, usedMemory, fields }: ServerInfo): number {
  const limit = maxMemory || Number(fields.get('total_system_memory')) || Infinity;
  return limit - usedMemory + (Number(fields.get('mem_not_counted_for_evict')) || 0);
}

/** The same under `maxmemory` alone, and Infinity where there is none. */
export function roomUnderLimit(info: ServerInfo): number {
  return info.maxMemory > 0 ? freeMemory(info) : Infinity;
}

/** Infinity for a server that has nothing to evict, or that leaves eviction to its primary. */
export function roomBeforeEviction(
  info: ServerInfo,
  settings: ReadonlyMap<string, string>,
): number {
  const { evictionPolicy: policy, replicatesFrom } = info;
  const candidates = policy.startsWith('volatile') ? info.expiringKeys : info.keys;
  const isSpared =
    policy === 'noeviction' ||
    settings.get('import-mode') === 'yes' ||
    (replicatesFrom !== undefined && settings.get('replica-ignore-maxmemory') !== 'no');
  return isSpared || candidates === 0 ? Infinity : roomUnderLimit(info);
}

/** Bytes that a node spends on its keys, their tables included. */
export function keyMemory({ usedMemory, keys, fields }: ServerInfo): number {
  const others = ['used_memory_startup', 'mem_replication_backlog', 'mem_clients_normal'];
  const overhead = sumOf(others, (name) => Number(fields.get(name)) || 0);
  return keys === 0 ? 0 : Math.max(0, usedMemory - overhead);
}

/** The member of a primary's shard with the least room. Replicas count: any may be promoted. */
export function tightestMember(
  topology: Topology,
  primary: ClusterNode,
): { node: ReachableNode; freeBytes: number } | undefined {
  return [primary, ...replicasOf(topology, primary)]
    .filter(isReachable)
    .map((node) => ({ node, freeBytes: freeMemory(node.report.info) }))
    .sort((a, b) => a.freeBytes - b.freeBytes)[0];
}

/** What to set aside for an estimate: hash tables grow in steps, and sizes are sampled. */
export function withMargin(bytes: number): number {
  return Math.ceil(bytes * 1.25);
}
