import type { Evidence } from '../../diagnosis/evidence.js';
import { namesOf } from '../../diagnosis/phrases.js';
import { activeJobs } from '../../topology/active-jobs.js';
import { isWhollyOwned } from '../../topology/ownership.js';
import { mayHaveLostIdentity } from '../../topology/presence.js';
import { SlotSet } from '../../topology/slots.js';
import type { ClusterNode } from '../../topology/topology.js';
import type { Plan } from '../plan.js';
import { goneNodes, promoteSurvivors, shardsToGiveUp } from './absent.js';
import { haveMoved, meetAgain } from './addresses.js';
import { chooseOwners } from './cover.js';
import { mendKeys } from './keys.js';
import { forgetGhosts, rehomeReplicas } from './members.js';
import {
  hasAbsentRival,
  settleContests,
  slotsToCover,
  unacknowledgedSlots,
  type Owners,
} from './owners.js';
import { NO_OUTSIDERS, type OutsiderVerdict } from './outsiders.js';
import { RepairPlanBuilder } from './repair-plan-builder.js';
import { dropClaims, handBack } from './take-back.js';

export interface FixOptions {
  readonly acceptDataLoss?: boolean;
  /** Open moves of these slots cannot be finished, and are called off. */
  readonly backwards?: SlotSet;
  readonly outsiders?: OutsiderVerdict;
}

/**
 * Without `acceptDataLoss`, repairs that lose data are left out, so that they hold up no other.
 * Where they are all there is to do, they are the plan, and the gate refuses it.
 */
export function planFix(evidence: Evidence, options: FixOptions = {}): Plan {
  const whole = planOn(new RepairPlanBuilder(evidence, true), options);
  if (options.acceptDataLoss || whole.dataLoss.length === 0) return whole;
  const harmless = planOn(new RepairPlanBuilder(evidence, false), options);
  return harmless.steps.length > 0 ? harmless : whole;
}

/**
 * A primary that hears a stronger claim to one of its slots deletes its keys there. Hence the order:
 *
 * 1. Rivals yield, before a meeting lets them hear each other.
 * 2. Every view is corrected, before any epoch rises by a bump, a failover or a move. A node passes
 *    on what it wrongly believes of a peer as soon as that peer's epoch makes it the stronger claim.
 * 3. Keys move once every slot has an owner, because a cluster that is down refuses MIGRATE.
 * 4. Nodes are forgotten last, when nothing names them.
 */
function planOn(plan: RepairPlanBuilder, options: FixOptions): Plan {
  const { backwards = SlotSet.none, outsiders = NO_OUTSIDERS } = options;
  const { takeBacks } = outsiders;
  const gone = goneNodes(plan.topology);
  const replaced = takeBacks.flatMap(({ formerId = '' }) => plan.topology.byId.get(formerId) ?? []);
  if (haveMoved(plan.evidence)) spareMissing(plan, gone, replaced);
  for (const { id } of replaced) gone.add(id);
  for (const id of outsiders.spared) gone.delete(id);
  for (const warning of outsiders.warnings) plan.warn(warning);
  for (const takeBack of takeBacks) dropClaims(plan, takeBack);
  if (hasAbsentRival(plan, gone) || !settleContests(plan) || !meetAgain(plan)) return plan.toPlan();

  const unacknowledged = unacknowledgedSlots(plan);
  assign(plan, unacknowledged);
  for (const takeBack of takeBacks) handBack(plan, takeBack);
  const covering = chooseOwners(plan, slotsToCover(plan, gone));
  if (covering.size > 0 && mayHaveLostIdentity(plan.topology)) {
    plan.warn(
      'This makes the node a cluster of its own. If it has lost its nodes.conf, do not go on. Run fix with two addresses, separated by a comma: this node and a member of its cluster.',
    );
  }
  assign(plan, covering);
  raiseEpochs(plan, [...unacknowledged.keys(), ...covering.keys()]);

  promoteSurvivors(plan, gone);
  const lost = shardsToGiveUp(plan, gone);
  const heirs = chooseOwners(plan, SlotSet.union(lost.map(({ primary }) => primary.slots)));
  // First, so that a dead owner that comes back after all cannot take its slots and their new keys.
  raiseEpochs(plan, [...heirs.keys()]);
  assign(plan, heirs);

  if (willServe(plan)) mendKeys(plan, gone, backwards);
  else plan.warn('While the cluster is down, no key can move. Run fix again when it is back.');
  rehomeReplicas(plan, gone);
  forgetGhosts(plan, gone, [
    ...replaced,
    ...lost.flatMap(({ primary, replicas }) => [primary, ...replicas]),
  ]);
  return plan.toPlan();
}

function spareMissing(
  plan: RepairPlanBuilder,
  gone: Set<string>,
  replaced: readonly ClusterNode[],
): void {
  const missing = plan.topology.nodes.filter(
    (node) => gone.has(node.id) && !replaced.includes(node),
  );
  gone.clear();
  if (missing.length === 0) return;
  plan.warn(
    `Some nodes have new addresses, so ${namesOf(missing)} may have moved too. List the present address of every node in ADDRESS, with commas between them.`,
  );
}

function assign(plan: RepairPlanBuilder, owners: Owners): void {
  for (const [node, slots] of owners) plan.repair({ kind: 'own-slots', node, slots });
}

function raiseEpochs(plan: RepairPlanBuilder, ids: readonly string[]): void {
  // The source of a job must not outbid its target at the handover.
  const giving = new Set(activeJobs(plan.topology).map(({ from }) => from));
  for (const node of new Set(ids))
    if (!giving.has(node)) plan.repair({ kind: 'raise-epoch', node });
}

function willServe({ topology, livePrimaries }: RepairPlanBuilder): boolean {
  return isWhollyOwned(topology) || livePrimaries.every(({ report }) => report.clusterOk);
}
