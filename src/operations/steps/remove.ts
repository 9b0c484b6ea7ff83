import type { NodeConnection } from '../../connection/node-connection.js';
import { isHangUp, ReplyError } from '../../connection/node-errors.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import { asText } from '../../connection/replies.js';
import { Pending, waitFor } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { count, listOf } from '../../text/wording.js';
import type { RemoveStep } from '../../planning/plan.js';
import { sameAddress } from '../../topology/address.js';
import { requireNoHiddenJob } from '../../topology/active-jobs.js';
import { describeAbsence, mayReturn } from '../../topology/presence.js';
import { syncProgress } from '../../topology/replication.js';
import { peerAddressOf } from '../../topology/server-traits.js';
import {
  isReachable,
  nameOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import {
  runWithout,
  missedMembers,
  missedWarning,
  requireNoOpenSlot,
  requireNoStrandedKeys,
  requireOtherCopy,
  requireWritableWithout,
} from './remove-checks.js';
import type { StepContext, StepRunner } from './step.js';
import { tellMembers } from './tell-members.js';

export const remove: StepRunner<RemoveStep> = {
  async preflight(step, context) {
    const { cluster, topology, warn } = context;
    // A node that the others have forgotten shows only once the planner has dialled it.
    const observed = context.observed.byId.has(step.node)
      ? context.observed
      : await cluster.observe();
    const node = observed.byId.get(step.node);
    if (!node) return step;
    const own = [PROBES.reset, ...(step.shutdown ? [PROBES.shutdown] : [])];
    await Promise.all(
      reachableNodes(observed).map(({ id }) =>
        requirePermissions(cluster.connection(id), id === node.id ? own : [PROBES.forget]),
      ),
    );
    requireNoHiddenJob([node]);
    requireNoOpenSlot(topology, node);
    requireOtherCopy(topology, topology.byId.get(node.id) ?? node);
    requireWritableWithout(topology, new Set([node.id]));
    await requireNoStrandedKeys(node, context);
    for (const member of missedMembers(observed, context.leaving))
      warn(missedWarning(observed, member, node));
    if (node.absence && mayReturn(node) && node.absence.reason !== 'loading') {
      warn(
        runWithout(
          `${describeAbsence(node)}, so the cluster forgets it, but it is not ${step.shutdown ? 'shut down' : 'reset'}. If it comes back, reset it`,
          observed,
          node,
          'del-node',
          nameOf(node),
        ),
      );
    }
    return step;
  },

  /**
   * The members forget the node before it is reset, so that a run which is cut short leaves a node
   * that nobody knows, and never a member that has lost its memory. The reset is a hard one: the
   * old ID is banned for 60 seconds, and with a new one the node can be added again at once.
   */
  async execute({ node: id, shutdown }, context) {
    const { cluster, emit } = context;
    const node = await untilIdle(id, context);
    if (!node) return;
    cluster.exclude(id);
    let after = await forgetEverywhere(node, [id], context);
    if (node.report) {
      const connection = cluster.connection(id);
      const [, newId] = await connection.batch([
        ['CLUSTER', 'RESET', 'HARD'],
        ['CLUSTER', 'MYID'],
      ]);
      // A MEET that the node sent just before its reset would bring it back under the new ID.
      cluster.exclude(asText(newId));
      if (node.report.info.fields.get('aof_enabled') === '1') await rewriteLog(connection, context);
      after = await forgetEverywhere(node, [id, asText(newId)], context);
      if (shutdown) await connection.call('SHUTDOWN').catch(ignoreHangUp);
    }
    for (const member of missedMembers(after, context.leaving)) {
      emit({ type: 'warning', message: missedWarning(after, member, node) });
    }
  },
};

/** Looks again just before the point of no return. Gives nothing if the node is gone already. */
function untilIdle(id: string, context: StepContext): Promise<ClusterNode | undefined> {
  return waitFor('the node to be ready for removal', context, async () => {
    const topology = await context.cluster.observe();
    const node = topology.byId.get(id);
    if (!node) return undefined;
    const name = nameOf(node);
    const followers = reachableNodes(topology).filter(({ primaryId }) => primaryId === id);
    if (!node.slots.isEmpty || followers.length > 0) {
      const has = node.slots.isEmpty ? `replicas (${listOf(followers.map(nameOf))})` : 'slots';
      throw failure(
        'stale-plan',
        `${name} has received ${has} since the plan was made.`,
        'Run the command again for a new plan.',
      );
    }
    requireOtherCopy(topology, node);
    if (node.absence?.reason === 'loading') {
      return new Pending(`${name} is loading its data`, {
        progress: syncProgress([node], topology),
      });
    }
    // After an atomic migration, the source drops its copies in the background.
    const keys = node.role === 'primary' ? (node.report?.info.keys ?? 0) : 0;
    if (keys === 0) return node;
    return new Pending(`${name} still holds ${count(keys, 'key')}`, {
      progress: { keys: -keys },
      remedy: runWithout('Send them to their owners', topology, node, 'fix'),
    });
  });
}

/**
 * A reset empties a replica but not its append-only file. If the node joined again and restarted,
 * the old values would come back in place of the keys that had been moved to it.
 */
function rewriteLog(connection: NodeConnection, context: StepContext): Promise<true> {
  const { timeoutMs, onWaiting, emit } = context;
  return waitFor('the append-only file to be rewritten', { timeoutMs, onWaiting }, async () => {
    const [reply] = await connection.pipeline([['BGREWRITEAOF']]);
    if (!(reply instanceof ReplyError)) return true;
    const remedy = `Run BGREWRITEAOF on ${connection.name} before it joins a cluster again, or a restart will bring its old keys back.`;
    if (reply.why === 'rewrite-running') {
      return new Pending('an earlier rewrite still has the old keys', { remedy });
    }
    emit({ type: 'warning', message: `${reply.message}. ${remedy}` });
    return true;
  });
}

/** Repeats FORGET until one look shows no trace of the node on any reachable member. */
function forgetEverywhere(
  node: ClusterNode,
  ids: readonly string[],
  context: StepContext,
): Promise<Topology> {
  const { cluster } = context;
  const dialled = isReachable(node) ? peerAddressOf(node) : node.address;
  return waitFor(`every member to forget ${nameOf(node)}`, context, async () => {
    const topology = await cluster.observe();
    const traces = reachableNodes(topology).flatMap((member) => {
      const { lines, handshakes } = member.report.view;
      // A handshake has a made-up ID. When it completes, no ban keeps the real one out.
      const meetings = handshakes.filter(({ address }) => sameAddress(address, dialled));
      const known = lines.filter(({ id }) => ids.includes(id));
      return [...known, ...meetings].map(({ id }) => ({ member, id }));
    });
    if (traces.length === 0) return topology;
    await tellMembers(
      cluster,
      traces.map(({ member, id }) => [member.id, ['CLUSTER', 'FORGET', id]]),
      isForgottenAlready,
    );
    const names = listOf([...new Set(traces.map(({ member }) => nameOf(member)))]);
    return new Pending(`it is still known to ${names}`, { progress: { forgot: -traces.length } });
  });
}

/** Newer servers pass a FORGET on to each other, so it may have got there first. */
function isForgottenAlready(error: unknown): boolean {
  return error instanceof ReplyError && error.why === 'unknown-node';
}

function ignoreHangUp(error: unknown): void {
  if (!isHangUp(error)) throw error;
}
