import { refusal } from '../../errors/rct-error.js';
import { run, type Remark, type Remedy } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import { findStrandedKeys } from '../../migration/find-stranded.js';
import { promotion } from '../../planning/election.js';
import { requireFit, unfitWithout } from '../../topology/fitness/index.js';
import { openSlotsOf, slotsOpenWith } from '../../topology/ownership.js';
import { describeAbsence, EMPTY_RESTART, mayReturn, whyAbsent } from '../../topology/presence.js';
import { holdsOtherShard } from '../../topology/replication.js';
import { SlotSet } from '../../topology/slots.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  reachableNodes,
  shardOf,
  shortId,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import type { PreflightContext } from './step.js';

/** FORGET drops the marks that name a node, and with them the way to the keys that have moved. */
export function requireNoOpenSlot(topology: Topology, node: ClusterNode): void {
  const open = slotsOpenWith(topology, node.id);
  if (open.isEmpty) return;
  throw refusal(
    'open-slot',
    `${nameOf(node)} is in the middle of moving slots ${open.brief()}.`,
    runWithout('Finish the move first', topology, node, 'fix'),
  );
}

/** A reset empties a replica, and while its primary is down it may hold the best copy there is. */
export function requireOtherCopy(topology: Topology, node: ClusterNode): void {
  const shard = shardOf(topology, node);
  if (!shard || !node.report || shard.primary.report || shard.primary.slots.isEmpty) return;
  const { info } = node.report;
  const isAsGood = (other: ClusterNode): boolean =>
    other.id !== node.id &&
    !holdsOtherShard(topology, other) &&
    (other.report?.info.replicationOffset ?? -1) >= info.replicationOffset;
  const hasCopy = info.keys > 0 && !holdsOtherShard(topology, node);
  if (!hasCopy || shard.replicas.some(isAsGood)) return;
  throw refusal(
    'last-copy',
    `${nameOf(node)} holds the best reachable copy of slots ${shard.primary.slots.brief()}: its primary, ${nameOf(shard.primary)}, ${whyAbsent(shard.primary)}.`,
    promotion(
      `Bring the primary back if it still has its keys. ${EMPTY_RESTART} Or promote this replica`,
      node,
      'force',
    ),
  );
}

/** Refuses to take away the replicas that a shard's min-replicas-to-write counts on. */
export function requireWritableWithout(topology: Topology, leaving: ReadonlySet<string>): void {
  requireFit(unfitWithout(topology, leaving), 'This takes away a replica that its shard needs.');
}

/** Keys outside a primary's slots are not drained, and may exist nowhere else. */
export async function requireNoStrandedKeys(
  node: ClusterNode,
  context: PreflightContext,
): Promise<void> {
  if (!isReachable(node) || node.role !== 'primary' || node.report.info.keys === 0) return;
  const served = node.slots.plus(openSlotsOf(node));
  const found = served.isEmpty
    ? { keys: node.report.info.keys, trimming: false }
    : await findStrandedKeys(context.cluster, node, SlotSet.all.minus(served));
  if (!found || found.trimming) return;

  throw refusal(
    'stranded-keys',
    `${nameOf(node)} holds ${count(found.keys, 'key')} in slots that it does not own.`,
    runWithout('Send them to their owners first', context.observed, node, 'fix'),
  );
}

export function missedMembers(topology: Topology, leaving: readonly string[] = []): ClusterNode[] {
  return topology.nodes.filter((member) => !leaving.includes(member.id) && mayReturn(member));
}

export function missedWarning(topology: Topology, member: ClusterNode, node: ClusterNode): Remark {
  const reason =
    `${describeAbsence(member)}, so it cannot be told to forget ${nameOf(node)}. ` +
    'The other members ignore the removed node for only 60 seconds. If this member returns after that, it can add the removed node to their lists again. ' +
    'Once it is back, run';
  return runWithout(reason, topology, node, 'del-node', shortId(node.id));
}

/** A command that goes through a node that stays. */
export function runWithout(
  reason: string,
  topology: Topology,
  leaver: ClusterNode,
  command: string,
  ...args: string[]
): Remedy {
  const staying = reachableNodes(topology).filter(({ id }) => id !== leaver.id);
  const entry = staying.find(({ id }) => id === topology.entryId) ?? staying[0];
  const address = entryAddress({ ...topology, entryId: entry?.id ?? topology.entryId });
  return run(reason, command, address, ...args);
}
