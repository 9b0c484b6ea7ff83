import { refusal, usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count, formatBytes } from '../text/wording.js';
import { describeUnfitness, losesKeys, unfitToLead } from '../topology/fitness/index.js';
import { adviceToAddReplica, bringBack, describeAbsence } from '../topology/presence.js';
import {
  holdsOtherShard,
  incomparableWith,
  replicationLag,
  whyNotACopy,
} from '../topology/replication.js';
import {
  entryAddress,
  isInSync,
  isReachable,
  nameOf,
  shardOf,
  type ClusterNode,
  type Shard,
  type Topology,
} from '../topology/topology.js';
import { promotion } from './election.js';
import { bestReplica } from './placement/best-replica.js';
import { planOf, type FailoverStep, type Plan } from './plan.js';

export interface Promotion {
  /** A replica to promote, or a primary to replace. */
  readonly named: ClusterNode;
  /** The member of the same shard that is to be its primary. */
  readonly to?: ClusterNode;
  readonly mode: FailoverStep['mode'];
}

export function planFailover(topology: Topology, { named, to, mode }: Promotion): Plan {
  const shard = shardOf(topology, named);
  if (!shard) {
    throw refusal(
      'no-primary',
      `${nameOf(named)} replicates a node that is not a primary of this cluster.`,
      run('Repair the cluster first', 'fix', entryAddress(topology)),
    );
  }
  if (to && shardOf(topology, to) !== shard) {
    throw usageError(
      'other-shard',
      `${nameOf(to)} is not in the shard of ${nameOf(named)}.`,
      run('To list the shards', 'info', entryAddress(topology)),
    );
  }
  const node = to ?? (named.role === 'replica' ? named : successorOf(topology, shard));
  const concerns = [node.id, shard.primary.id];
  if (node === shard.primary) {
    const notes = [`${nameOf(node)} is the primary of its shard already.`];
    return planOf('failover', topology, { concerns, notes });
  }
  const repeatable = promotion(
    'If you run this command again, it swaps the roles back. This form is safe to repeat',
    node,
    mode,
  );
  return planOf('failover', topology, {
    steps: [{ kind: 'failover', node: node.id, mode }],
    concerns,
    notes: [
      `${nameOf(node)} takes ${count(shard.primary.slots.size, 'slot')} from ${nameOf(shard.primary)}, which becomes its replica.`,
      ...(to ? [] : [repeatable]),
    ],
    dataLoss: mode === 'coordinated' ? [] : whatMayBeLost(topology, shard, node, mode),
  });
}

/** The keys that a replica lacks or would evict, although it may report that it is in sync. */
export function lossesOnPromotion(topology: Topology, node: ClusterNode): string[] {
  const causes = isReachable(node) ? unfitToLead(topology, node) : [];
  return causes.filter(losesKeys).map((cause) => `${describeUnfitness(cause)}.`);
}

function successorOf(topology: Topology, shard: Shard): ClusterNode {
  const best = bestReplica(topology, shard);
  if (best) return best;
  const name = nameOf(shard.primary);
  const absent = shard.replicas.map((node) => ` ${describeAbsence(node)}.`);
  throw refusal('no-replica', `${name} has no replica that could take over.${absent.join('')}`, [
    bringBack(shard.replicas),
    adviceToAddReplica(shard.primary),
  ]);
}

function whatMayBeLost(
  topology: Topology,
  { primary, replicas }: Shard,
  node: ClusterNode,
  mode: FailoverStep['mode'],
): string[] {
  const [name, old] = [nameOf(node), nameOf(primary)];
  const lag = replicationLag(topology, node);
  const behind = lag === undefined ? '' : ` It is ${formatBytes(lag)} behind now.`;
  const losses = [`Writes to ${old} that have not reached ${name} are lost.${behind}`];
  if (node.report && !isInSync(node)) {
    const { keys, linkDownSeconds = 0 } = node.report.info;
    const link =
      whyNotACopy(topology, node) ?? `has been cut off for ${count(linkDownSeconds, 'second')}`;
    const theirs = primary.report
      ? `, and ${old} holds ${count(primary.report.info.keys, 'key')}`
      : '';
    losses.push(`${name} ${link}. It holds ${count(keys, 'key')}${theirs}.`);
  }

  losses.push(...lossesOnPromotion(topology, node));

  const offset = node.report?.info.replicationOffset ?? 0;
  const strangers = incomparableWith(topology, node);
  for (const other of isReachable(primary) ? [] : replicas.filter(isReachable)) {
    const lead = other.report.info.replicationOffset - offset;
    if (strangers.includes(other))
      losses.push(
        `${nameOf(other)} has data from a different replication history. That data is lost.`,
      );
    else if (lead > 0 && !holdsOtherShard(topology, other))
      losses.push(`${nameOf(other)} has ${formatBytes(lead)} of writes that ${name} lacks.`);
  }
  if (mode === 'takeover') {
    losses.push(
      `A takeover holds no vote. If ${old} still serves clients behind a network split, all that they write there is lost when the split heals.`,
    );
  }
  return losses;
}
