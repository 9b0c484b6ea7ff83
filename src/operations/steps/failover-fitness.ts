import { failure } from '../../errors/rct-error.js';
import { ledBy } from '../../errors/remedy.js';
import { count, formatBytes } from '../../text/wording.js';
import { promotion } from '../../planning/election.js';
import type { FailoverStep } from '../../planning/plan.js';
import {
  describeUnfitness,
  fillsAlike,
  isSick,
  losesKeys,
  obstaclesToLead,
  remedyFor,
  requireFit,
  unfitToFollow,
  unfitToLead,
  unfitToSync,
  type Unfitness,
} from '../../topology/fitness/index.js';
import {
  isInSync,
  isReachable,
  nameOf,
  nodeById,
  shardOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { PreflightContext, StepContext } from './step.js';

// A full cache evicts all the time, but it does not shrink by this much.
const SHRUNK = 0.9;

/** Refuses a plain failover that would leave the shard worse off than it is. */
export function requireFitToLead(topology: Topology, node: ClusterNode): void {
  const shard = shardOf(topology, node);
  if (!shard || !isReachable(node) || !isReachable(shard.primary)) return;
  const { primary, replicas } = shard;
  const other = replicas
    .filter(isReachable)
    .find((each) => isInSync(each) && obstaclesToLead(topology, each).length === 0);
  requireFit(
    obstaclesToLead(topology, node),
    `${nameOf(node)} is not fit to take over from ${nameOf(primary)}.`,
    other
      ? promotion('Or promote a replica that is fit', other, 'coordinated')
      : promotion('To accept that risk and promote it anyway', node, 'force'),
  );
  // An upgrade has to leave older servers behind, and a sick primary has to be left in any case.
  if (isSick(topology, primary)) return;
  requireFit(
    unfitToSync(primary, node).filter(({ kind }) => kind === 'cannot-log-in'),
    `After a failover, ${nameOf(primary)} could not replicate ${nameOf(node)}.`,
  );
}

/** Says what will be wrong with the shard after a failover that goes ahead. */
export function warnOfAftermath(node: ClusterNode, { topology, warn }: PreflightContext): void {
  const shard = shardOf(topology, node);
  if (!shard || !isReachable(node)) return;
  const say = (lead: string, cause: Unfitness, effect = ''): void =>
    warn(ledBy(`${lead}, ${describeUnfitness(cause)}. ${effect}`.trimEnd(), remedyFor(cause)));
  // What loses keys is in the plan's own list of losses.
  for (const cause of unfitToLead(topology, node)) {
    if (!losesKeys(cause)) say('As a primary', cause);
  }
  const followers = [shard.primary, ...shard.replicas].filter(isReachable);
  for (const follower of followers.filter(({ id }) => id !== node.id)) {
    for (const cause of unfitToFollow(follower, node)) {
      const mayStop = cause.kind === 'writes-refused' && cause.node === follower;
      const effect = mayStop ? 'Such a replica can stop at the first write that it is sent. ' : '';
      say(`As a replica of ${nameOf(node)}`, cause, effect);
    }
  }
}

/** A promoted node applies its maxmemory at once. Throws if that cost keys that no plan named. */
export function checkEvictions(step: FailoverStep, after: Topology, context: StepContext): void {
  const was = nodeById(context.topology, step.node);
  const node = nodeById(after, step.node);
  if (!isReachable(was) || !isReachable(node)) return;
  const evicted = node.report.info.evictedKeys - was.report.info.evictedKeys;
  if (evicted <= 0 || isRoutine(was, node, context.topology)) return;
  const { maxMemory, evictionPolicy } = node.report.info;
  const message = `${nameOf(node)} is the primary now, and has evicted ${count(evicted, 'key')} to get under its maxmemory of ${formatBytes(maxMemory)} (${evictionPolicy}).`;
  const wasAccepted =
    step.mode !== 'coordinated' &&
    unfitToLead(context.topology, was).some(({ kind }) => kind === 'no-room');
  if (wasAccepted) {
    context.emit({ type: 'warning', message });
    return;
  }
  throw failure(
    'keys-evicted',
    message,
    `Raise maxmemory on ${nameOf(node)} at once. Its replicas have dropped those keys too, so only a backup has them.`,
  );
}

function isRoutine(was: ReachableNode, node: ReachableNode, before: Topology): boolean {
  const old = before.byId.get(was.primaryId ?? '');
  if (old && isReachable(old)) return fillsAlike(node, old);
  return node.report.info.keys >= was.report.info.keys * SHRUNK;
}
