import { refusal, type RctError } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { describeDisagreement, disagreements, staleImports } from '../../topology/agreement.js';
import { activeJobs, requireNoHiddenJob } from '../../topology/active-jobs.js';
import type { Move } from '../../topology/move.js';
import { isWhollyOwned, openSlotsOf } from '../../topology/ownership.js';
import { slotsOf, type SlotSet } from '../../topology/slots.js';
import {
  entryAddress,
  isInSync,
  nameOf,
  nameOfId,
  nodeById,
  replicasOf,
  shardOf,
  type ClusterNode,
} from '../../topology/topology.js';
import { requireReachable, type PreflightContext } from './step.js';

/** Refuses over what is wrong with the cluster, where it matters to these moves and only there. */
export function requireHealthFor(moves: readonly Move[], context: PreflightContext): void {
  const { observed, topology, warn } = context;
  const ids = new Set(moves.flatMap(({ from, to }) => [from, to]));
  const moving = slotsOf(moves);
  const refuse = (code: string, message: string, command = 'fix'): RctError =>
    refusal(code, message, run('Repair the cluster first', command, entryAddress(observed)));
  // Steps before this one may mend the cluster, and settle before this one runs.
  const isFirstStep = topology === observed;
  const staysDown = !isWhollyOwned(topology);

  for (const id of ids) {
    const reached = requireReachable(observed, id);
    requireNoHiddenJob([reached]);
    // The move itself mends that.
    const missedFailover = moves.some(
      ({ from, to }) => to === id && !staleImports(reached, nodeById(topology, from)).isEmpty,
    );
    const node = nodeById(topology, id);
    if (!reached.report.clusterOk && !missedFailover && (isFirstStep || staysDown)) {
      throw refuse('cluster-down', `${nameOf(node)} reports that the cluster is down.`, 'check');
    }
    const otherMarks = openSlotsOf(node).minus(moving);
    if (!otherMarks.isEmpty) {
      throw refuse('open-slot', `${nameOf(node)} has slots ${otherMarks.brief()} open.`);
    }
  }
  if (isFirstStep) {
    const job = activeJobs(observed).find(
      ({ from, to, slots }) =>
        (ids.has(from) || ids.has(to)) &&
        !moves.some((move) => move.to === to && move.slots.overlaps(slots)),
    );
    if (job) {
      const ends = `from ${nameOfId(observed, job.from)} to ${nameOfId(observed, job.to)}`;
      throw refuse('migration-running', `The servers are moving ${job.slots.brief()} ${ends}.`);
    }
    // A Valkey replica applies a claim before its primary does, which a killed run can leave so.
    const openInShardOf = (viewer: ClusterNode): SlotSet =>
      openSlotsOf(viewer).plus(openSlotsOf(shardOf(observed, viewer)?.primary ?? viewer));
    const differing = disagreements(observed).find(
      ({ viewer, subject, slots }) =>
        !viewer.failed &&
        !slots.minus(openInShardOf(viewer)).isEmpty &&
        (ids.has(subject.id) || slots.overlaps(moving)),
    );
    if (differing) throw refuse('views-disagree', `${describeDisagreement(differing)}.`);
  }
  for (const id of new Set(moves.map(({ to }) => to))) {
    const target = nodeById(observed, id);
    const replicas = target.role === 'primary' ? replicasOf(observed, target) : [];
    if (replicas.length === 0 || replicas.some(isInSync)) continue;
    warn(`${nameOf(target)} has no replica in sync, so keys moved there have one copy for now.`);
  }
}
