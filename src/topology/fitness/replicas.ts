import { freeMemory, keyMemory } from '../memory.js';
import { readsSnapshotsOf } from '../server-traits.js';
import {
  isReachable,
  reachableNodes,
  shardOf,
  type ReachableNode,
  type Topology,
} from '../topology.js';
import { commandGaps, databaseGaps, isBuiltIn, loginGaps, moduleGaps } from './mismatches.js';
import { diskTroubles } from './receive.js';
import type { Unfitness } from './unfitness.js';
import { evictionScope, isGood, refusalsOf, unfitToWrite } from './writes.js';

// A promoted node also gets its shard's clients and replicas, with their buffers.
const PROMOTION_HEADROOM = 1.05;
// With no primary to compare it with, a replica this far over its limit may be a cache like it.
const CACHE_OVERSHOOT = 1.1;
// No command that makes a key is shorter than this in the replication stream.
const LEAST_BYTES_PER_KEY = 20;

/** Why a node could not become a full copy of this primary, and stay one. */
export function unfitToFollow(replica: ReachableNode, primary: ReachableNode): Unfitness[] {
  return [
    ...unfitToSync(replica, primary),
    ...moduleGaps(replica, primary).filter((cause) => !isBuiltIn(cause)),
    ...commandGaps(replica, primary),
    ...roomGaps(replica, primary),
    ...diskTroubles(replica),
  ];
}

/** Why a full sync from this primary could never succeed. */
export function unfitToSync(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  return [
    ...(loadsSnapshotOf(node, peer) ? [] : [{ kind: 'unreadable-format', node, peer } as const]),
    ...databaseGaps(node, peer),
    ...loginGaps(node, peer),
    // Such a primary sends its snapshot by way of its own disk.
    ...(peer.report.settings.get('repl-diskless-sync') === 'no' ? diskTroubles(peer) : []),
  ];
}

/** Why a replica, once promoted, would lack keys, evict them or refuse writes. */
export function unfitToLead(topology: Topology, replica: ReachableNode): Unfitness[] {
  const shard = shardOf(topology, replica);
  if (!shard || shard.primary.slots.isEmpty) return [];
  const { primary } = shard;
  const siblings = shard.replicas.filter(
    (node) => node.id !== replica.id && (primary.report ? isGood(node) : node.report),
  );
  // The old primary becomes one of its replicas. Memory is judged by the data that it will hold.
  const refusals = refusalsOf(replica, siblings.length + Number(isReachable(primary))).filter(
    (cause) => cause.kind !== 'writes-refused' || cause.why !== 'out-of-memory',
  );
  const hasRejected = rejectedWrites(replica) > 0;
  if (!isReachable(primary)) {
    // The other members stand in for the primary, whose modules are no longer known.
    const peers = hasRejected ? reachableNodes(topology) : [];
    const gaps = peers.map((peer) => moduleGaps(replica, peer)).find(({ length }) => length > 0);
    return [...(gaps ?? []), ...roomGaps(replica), ...refusals];
  }
  return [
    ...moduleGaps(replica, primary).filter(
      (cause) => cause.kind === 'missing-module' && (hasRejected || !isBuiltIn(cause)),
    ),
    ...commandGaps(replica, primary),
    ...databaseGaps(replica, primary),
    ...roomGaps(replica, primary),
    ...copyGaps(replica, primary),
    ...refusals,
  ];
}

/** Those of the causes that would leave the shard worse off than it is now. */
export function obstaclesToLead(topology: Topology, replica: ReachableNode): Unfitness[] {
  const causes = unfitToLead(topology, replica);
  const primary = topology.byId.get(replica.primaryId ?? '');
  const takesNoWrites =
    causes.length > 0 && primary && isReachable(primary) && isSick(topology, primary);
  return takesNoWrites ? causes.filter(losesKeys) : causes;
}

/** It refuses writes, so that getting away from it matters more than a perfect result. */
export function isSick(topology: Topology, primary: ReachableNode): boolean {
  return unfitToWrite(topology, primary).length > 0;
}

/** The other causes stop writes, and leave the keys as they are. */
export function losesKeys({ kind, node: { report } }: Unfitness): boolean {
  if (kind !== 'no-room')
    return !['writes-refused', 'cannot-log-in', 'never-elected'].includes(kind);
  return report.info.maxMemory > 0 && evictionScope(report.info, report.settings) !== 'none';
}

/** The replicas of a shard in which none would stand for election when the primary fails. */
export function neverElected(replicas: readonly ReachableNode[]): Unfitness[] {
  const abstains = ({ report }: ReachableNode): boolean =>
    report.settings.get('cluster-replica-no-failover') === 'yes';
  return replicas.every(abstains) ? replicas.map((node) => ({ kind: 'never-elected', node })) : [];
}

/** Both are caches of one kind, and the replica is no smaller: a failover changes nothing. */
export function fillsAlike({ report: own }: ReachableNode, { report }: ReachableNode): boolean {
  return (
    report.info.maxMemory > 0 &&
    own.info.maxMemory >= report.info.maxMemory &&
    evictionScope(own.info, own.settings) === evictionScope(report.info, report.settings)
  );
}

// Valkey can be told to try a newer format, which works as long as no key needs it.
function loadsSnapshotOf({ report: own }: ReachableNode, { report }: ReachableNode): boolean {
  if (own.settings.get('rdb-version-check') === 'relaxed') return true;
  return readsSnapshotsOf(own.info, report.info);
}

// A replica ignores its maxmemory until it is promoted, and then evicts down to it at once.
function roomGaps(node: ReachableNode, primary?: ReachableNode): Unfitness[] {
  if (primary && fillsAlike(node, primary)) return [];
  const { info } = node.report;
  const held = keyMemory(info);
  const data = primary && !isCopyOf(node, primary) ? keyMemory(primary.report.info) : held;
  const freeBytes = freeMemory(info) + held;
  const neededBytes = Math.ceil(data * (primary ? PROMOTION_HEADROOM : 1 / CACHE_OVERSHOOT));
  return neededBytes > freeBytes ? [{ kind: 'no-room', node, freeBytes, neededBytes }] : [];
}

// A replica that rejects or evicts what it is sent still reports that it is in sync.
function copyGaps(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  const [own, theirs] = [node.report.info, peer.report.info];
  const mayEvict = node.report.settings.get('replica-ignore-maxmemory') !== 'yes';
  const hasEvicted = mayEvict && own.evictedKeys > 0 && !fillsAlike(node, peer);
  if (!isCopyOf(node, peer) || (rejectedWrites(node) === 0 && !hasEvicted)) return [];
  const missingKeys = theirs.keys - own.keys;
  const inFlight = Math.abs(theirs.replicationOffset - own.replicationOffset) / LEAST_BYTES_PER_KEY;
  return missingKeys > inFlight ? [{ kind: 'incomplete-copy', node, peer, missingKeys }] : [];
}

function isCopyOf({ report }: ReachableNode, primary: ReachableNode): boolean {
  return report.info.linkUp && report.view.myself.primaryId === primary.id;
}

function rejectedWrites({ report }: ReachableNode): number {
  return Number(report.info.fields.get('unexpected_error_replies')) || 0;
}
