import { notInSync } from '../../cluster/catch-up.js';
import { GossipNudger, hasSteadyLink } from '../../cluster/gossip.js';
import { isTransient, ReplyError } from '../../connection/node-errors.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import { Pending, throwIfStopped, waitFor } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { formatBytes } from '../../text/wording.js';
import { electorateOf, obstacleTo, promotion } from '../../planning/election.js';
import { NEGLIGIBLE_LAG_BYTES } from '../../planning/placement/best-replica.js';
import type { FailoverStep } from '../../planning/plan.js';
import { describeDisagreement, disagreements } from '../../topology/agreement.js';
import { replicationLag } from '../../topology/replication.js';
import {
  nameOf,
  nameOfId,
  nodeById,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { holdingUnawarePrimaries } from '../unaware-primaries.js';
import { electionCooldown, type Cooldown } from './election-cooldown.js';
import { checkLink, checkOpenSlots, noteCooldown } from './failover-checks.js';
import { checkEvictions, requireFitToLead, warnOfAftermath } from './failover-fitness.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';

// A server drops an attempt after this long, and says so only in its log.
const ATTEMPT_MS = 5000;
// An attempt holds up the shard's writes, so clients get ever more time between attempts.
const REST_STEP_MS = 2000;

export const failover: StepRunner<FailoverStep> = {
  async preflight(step, context) {
    const { cluster, observed, topology } = context;
    const node = nodeById(topology, step.node);
    if (node.role === 'primary') return step;
    if (node.absence?.reason !== 'loading') {
      requireReachable(observed, node.id);
      await requirePermissions(cluster.connection(node.id), [PROBES.failover]);
    }
    const obstacle = obstacleTo(topology, node, step.mode);
    if (obstacle) throw obstacle;
    await checkOpenSlots(node, step, context);
    if (step.mode === 'coordinated') requireFitToLead(topology, node);
    warnOfAftermath(node, context);
    // An earlier step of the plan may give it this primary, and then it has no link yet.
    const isAttached = observed.byId.get(node.id)?.primaryId === node.primaryId;
    if (step.mode === 'coordinated' && isAttached) await checkLink(node, context);
    if (step.mode !== 'takeover' && isAttached) await noteCooldown(node, context);
    return step;
  },

  async execute(step, context) {
    const { role, primaryId } = nodeById(context.topology, step.node);
    if (role === 'primary' || primaryId === undefined) return;
    const attempts = new Attempts(step, primaryId, context);
    await holdingUnawarePrimaries(context, [step.node], (look) =>
      waitFor('the failover', context, async () => attempts.advance(await look())),
    );
    context.outcome.failovers.push({ node: step.node, durationMs: attempts.elapsedMs });
    checkEvictions(step, await context.cluster.observe(), context);
  },
};

/** Asks for a failover whenever one could succeed and none is under way, always in the same form. */
class Attempts {
  private readonly nudger: GossipNudger;
  private readonly askedAt: number[] = [];
  private cooldown?: Cooldown;
  private offsetToReach = Infinity;

  constructor(
    private readonly step: FailoverStep,
    private readonly oldId: string,
    private readonly context: StepContext,
  ) {
    this.nudger = new GossipNudger(context.cluster);
  }

  get elapsedMs(): number {
    return Math.round(performance.now() - (this.askedAt[0] ?? performance.now()));
  }

  async advance(topology: Topology): Promise<true | Pending> {
    const { node: id, mode } = this.step;
    const seen = topology.byId.get(id);
    if (seen?.absence?.reason === 'loading') return notInSync(seen, topology);
    const node = reachableNow(topology, id);
    if (node.role === 'primary') {
      // A node that claims the slots without a winning epoch is soon a replica again.
      return this.untilKnown(topology) ?? true;
    }
    if (node.primaryId !== this.oldId && mode !== 'coordinated') {
      throw failure(
        'shard-changed',
        `${nameOfId(topology, node.primaryId ?? '')} became the primary of the shard meanwhile.`,
        promotion(
          `If ${nameOf(node)} should still take over, use a normal failover`,
          node,
          'coordinated',
        ),
      );
    }
    const waiting = new Pending(`${nameOf(node)} has not been elected`, {
      progress: { elected: 0 },
      remedy: 'Its log, and the logs of the primaries, say why.',
    });
    const sinceAsked = performance.now() - (this.askedAt.at(-1) ?? -Infinity);
    if (sinceAsked < ATTEMPT_MS + REST_STEP_MS * this.askedAt.length) return waiting;
    const obstacle = obstacleTo(topology, node, mode);
    if (obstacle) throw obstacle;
    if (mode === 'coordinated') requireFitToLead(topology, node);
    const unready = this.untilCaughtUp(node, topology) ?? this.untilVotersReady(node, topology);
    return unready ?? (await this.untilRested(node)) ?? (await this.ask(node)) ?? waiting;
  }

  /** Gives the reason if the node turns the request down for now. */
  private async ask(node: ClusterNode): Promise<Pending | undefined> {
    const { cluster, emit, signal } = this.context;
    const { mode } = this.step;
    throwIfStopped(signal);
    const now = performance.now();
    const option = mode === 'coordinated' ? [] : [mode.toUpperCase()];
    try {
      await cluster.connection(node.id).call('CLUSTER', 'FAILOVER', ...option);
    } catch (error) {
      // It has been elected meanwhile, or its bus link to the primary is being set up again.
      if (error instanceof ReplyError && ['not-a-replica', 'primary-down'].includes(error.why)) {
        return new Pending(`${nameOf(node)} has no cluster bus link to its primary`);
      }
      // The request may have arrived, so it counts as an attempt.
      if (!isTransient(error)) throw error;
    }
    if (this.askedAt.length > 0) {
      emit({
        type: 'note',
        message: `${nameOf(node)} was not elected in time, and was asked again.`,
      });
    }
    this.askedAt.push(now);
    return undefined;
  }

  /** The primary holds its clients' writes until the replica has caught up, so that must be soon. */
  private untilCaughtUp(node: ClusterNode, topology: Topology): Pending | undefined {
    if (this.step.mode !== 'coordinated') return undefined;
    const lag = replicationLag(topology, node);
    if (lag === undefined) return notInSync(node, topology);
    const offset = node.report?.info.replicationOffset ?? 0;
    // Redis 6.0 takes offset 0 for "not told yet". The primary's next ping moves it on.
    if (offset === 0 && node.report?.info.version.startsWith('6.0.')) {
      return new Pending(`${nameOf(node)} has received nothing from its primary since it synced`);
    }
    const keepsUp = offset >= this.offsetToReach;
    this.offsetToReach = offset + lag;
    if (lag <= NEGLIGIBLE_LAG_BYTES || keepsUp) return undefined;
    return new Pending(`${nameOf(node)} is ${formatBytes(lag)} behind its primary`, {
      progress: { lag: -lag },
    });
  }

  private async untilRested(node: ReachableNode): Promise<Pending | undefined> {
    if (this.step.mode === 'takeover') return undefined;
    this.cooldown ??= await electionCooldown(this.context.cluster, node);
    const { unsafeUntil, unsureUntil } = this.cooldown;
    const left = (this.askedAt.length === 0 ? unsafeUntil : unsureUntil) - performance.now();
    if (left <= 0) return undefined;
    return new Pending(
      `${nameOf(node)} may have been elected too recently to start another election`,
      {
        progress: { rested: performance.now() },
      },
    );
  }

  /**
   * A primary votes only for a node that it knows as a replica of that shard. And the request for
   * its vote is sent once: lost with a link, it is not repeated for four node timeouts.
   */
  private untilVotersReady(node: ReachableNode, topology: Topology): Pending | undefined {
    if (this.step.mode === 'takeover') return undefined;
    const { voters, needed } = electorateOf(topology);
    const unaware = disagreements(topology).filter(
      ({ viewer, subject }) => subject.id === node.id && voters.includes(viewer),
    );
    this.nudger.nudge(unaware);
    const unready = voters.flatMap((voter) => {
      const wrong = unaware.find(({ viewer }) => viewer === voter);
      if (wrong) return { voter, reason: `${describeDisagreement(wrong)}, so it would not vote` };
      if (hasSteadyLink(node, voter) && hasSteadyLink(voter, node)) return [];
      return { voter, reason: `${nameOf(node)} has no cluster bus link to ${nameOf(voter)}` };
    });
    const hasMajority = voters.length - unready.length >= needed;
    const blocking =
      unready.find(({ voter }) => voter.id === node.primaryId) ??
      (hasMajority ? undefined : unready[0]);
    return blocking && new Pending(blocking.reason, { progress: { voters: -unready.length } });
  }

  private untilKnown(topology: Topology): Pending | undefined {
    const behind = disagreements(topology).filter(
      ({ subject }) => subject.report && [this.step.node, this.oldId].includes(subject.id),
    );
    this.nudger.nudge(behind);
    const progress = { elected: 1, agreed: -behind.length };
    return behind[0] && new Pending(describeDisagreement(behind[0]), { progress });
  }
}
