import { lookUntil } from '../../connection/wait.js';
import { refusal } from '../../errors/rct-error.js';
import { run, type Remedy } from '../../errors/remedy.js';
import { unfitToSend } from '../../migration/sick-source.js';
import { formatBytes, formatDuration } from '../../text/wording.js';
import { promotion } from '../../planning/election.js';
import { NEGLIGIBLE_LAG_BYTES } from '../../planning/placement/best-replica.js';
import type { FailoverStep } from '../../planning/plan.js';
import { slotsOpenWith } from '../../topology/ownership.js';
import { isSyncing, replicationLag } from '../../topology/replication.js';
import {
  entryAddress,
  isInSync,
  isReachable,
  nameOf,
  nameOfId,
  nodeById,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import { electionCooldown } from './election-cooldown.js';
import type { PreflightContext } from './step.js';

// A replica dials its primary once a second.
const RECONNECT_MS = 1500;

/**
 * Redis replicas do not know their primary's marks, so half of an open slot would be hidden. But a
 * primary that can neither take nor send keys can end no move, so it has to be left first.
 */
export async function checkOpenSlots(
  node: ClusterNode,
  { mode }: FailoverStep,
  context: PreflightContext,
): Promise<void> {
  const open = slotsOpenWith(context.topology, node.primaryId ?? '');
  if (open.isEmpty) return;
  const problem = `The shard of ${nameOf(node)} is in the middle of moving slots ${open.brief()}, and a failover can hide some of their keys.`;
  const fix = (reason: string): Remedy => run(reason, 'fix', entryAddress(context.topology));
  const primary = context.topology.byId.get(node.primaryId ?? '');
  if (mode === 'coordinated' && primary && isReachable(primary)) {
    const causes = await unfitToSend(context.cluster, context.topology, primary);
    if (causes.length === 0) throw refusal('open-slot', problem, fix('Finish the move first'));
  }
  context.warn(fix(`${problem} Afterwards, run`));
}

/** A sync that is under way is waited for. A link that stays down is refused. */
export async function checkLink({ id }: ClusterNode, context: PreflightContext): Promise<void> {
  const { cluster, observed, signal, note } = context;
  const isLinked = (seen: Topology): boolean =>
    isInSync(nodeById(seen, id)) || isSyncing(nodeById(seen, id), seen);
  const topology = isLinked(observed)
    ? observed
    : await lookUntil(() => cluster.observe(), isLinked, RECONNECT_MS, signal);
  const node = nodeById(topology, id);
  if (!isLinked(topology)) {
    throw refusal(
      'replication-broken',
      `${nameOf(node)} has no link to its primary, ${nameOfId(topology, node.primaryId ?? '')}, so it cannot catch up.`,
      promotion(
        'Its log says why; check masterauth. To promote it with only the data that it has',
        node,
        'force',
      ),
    );
  }
  const lag = replicationLag(topology, node) ?? 0;
  if (!isInSync(node)) note(`${nameOf(node)} is still syncing, and must finish first.`);
  else if (lag > NEGLIGIBLE_LAG_BYTES) {
    note(`${nameOf(node)} is ${formatBytes(lag)} behind, and must catch up first.`);
  }
}

export async function noteCooldown(node: ClusterNode, context: PreflightContext): Promise<void> {
  if (!isReachable(node)) return;
  const { unsafeUntil, unsureUntil } = await electionCooldown(context.cluster, node);
  const now = performance.now();
  if (unsafeUntil <= now) return;
  context.note(
    `${nameOf(node)} may have been in an election recently, and this server version cannot safely start another so soon. The failover waits ${formatDuration(unsafeUntil - now)}, or ${formatDuration(unsureUntil - now)} if the first attempt times out.`,
  );
}
