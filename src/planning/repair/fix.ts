import type { Evidence } from '../../diagnosis/evidence.js';
import { formatAddress } from '../../topology/address.js';
import type { AddressRule } from '../../topology/assemble.js';
import { activeJobs } from '../../topology/migration-job.js';
import { isWhollyOwned } from '../../topology/ownership.js';
import { SlotSet } from '../../topology/slots.js';
import type { Plan } from '../plan.js';
import { goneNodes, promoteSurvivors, shardsToGiveUp } from './absent.js';
import { chooseOwners } from './cover.js';
import { mendKeys } from './keys.js';
import { strangersOf } from './links.js';
import { forgetGhosts, rehomeReplicas } from './members.js';
import {
  hasAbsentRival,
  settleContests,
  slotsToCover,
  unacknowledgedSlots,
  type Owners,
} from './owners.js';
import { Worksheet } from './worksheet.js';

export interface FixOptions {
  readonly acceptDataLoss?: boolean;
  /** Open moves of these slots cannot be finished, and are called off. */
  readonly backwards?: SlotSet;
  readonly map?: readonly AddressRule[];
}

/**
 * Without `acceptDataLoss`, repairs that lose data are left out, so that they hold up no other.
 * Where they are all there is to do, they are the plan, and the gate refuses it.
 */
export function planFix(evidence: Evidence, options: FixOptions = {}): Plan {
  const whole = planOn(new Worksheet(evidence, true), options);
  if (options.acceptDataLoss || whole.dataLoss.length === 0) return whole;
  const harmless = planOn(new Worksheet(evidence, false), options);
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
function planOn(sheet: Worksheet, { backwards = SlotSet.none, map = [] }: FixOptions): Plan {
  const strangers = strangersOf(sheet.topology, map);
  // Where some nodes have moved, those that are missing have probably moved too.
  const haveMoved = strangers.some(({ hasMoved }) => hasMoved);
  const gone = haveMoved ? new Set<string>() : goneNodes(sheet.topology);
  if (hasAbsentRival(sheet, gone) || !settleContests(sheet)) return sheet.toPlan();
  if (strangers.length > 0) {
    const nodes = strangers.map(({ node }) => ({
      node: node.id,
      address: formatAddress(node.address),
    }));
    sheet.repair({ kind: 'meet', nodes });
  }

  const unacknowledged = unacknowledgedSlots(sheet);
  const covering = chooseOwners(sheet, slotsToCover(sheet, gone));
  assign(sheet, unacknowledged);
  assign(sheet, covering);
  raiseEpochs(sheet, [...unacknowledged.keys(), ...covering.keys()]);

  promoteSurvivors(sheet, gone);
  const lost = shardsToGiveUp(sheet, gone);
  const heirs = chooseOwners(sheet, SlotSet.union(lost.map(({ primary }) => primary.slots)));
  // First, so that a dead owner that comes back after all cannot take its slots and their new keys.
  raiseEpochs(sheet, [...heirs.keys()]);
  assign(sheet, heirs);

  if (willServe(sheet)) mendKeys(sheet, gone, backwards);
  else sheet.warn('While the cluster is down, no key can move. Run fix again when it is back.');
  rehomeReplicas(sheet, gone);
  forgetGhosts(
    sheet,
    gone,
    lost.flatMap(({ primary, replicas }) => [primary, ...replicas]),
  );
  return sheet.toPlan();
}

function assign(sheet: Worksheet, owners: Owners): void {
  for (const [node, slots] of owners) sheet.repair({ kind: 'own-slots', node, slots });
}

function raiseEpochs(sheet: Worksheet, ids: readonly string[]): void {
  // The source of a job must not outbid its target at the handover.
  const giving = new Set(activeJobs(sheet.topology).map(({ from }) => from));
  for (const node of new Set(ids))
    if (!giving.has(node)) sheet.repair({ kind: 'raise-epoch', node });
}

function willServe({ topology, livePrimaries }: Worksheet): boolean {
  return isWhollyOwned(topology) || livePrimaries.every(({ report }) => report.clusterOk);
}
