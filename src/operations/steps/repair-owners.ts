import type { Cluster } from '../../cluster/cluster.js';
import { GossipNudger } from '../../cluster/gossip.js';
import { allEnded, Pending } from '../../connection/wait.js';
import { failure, type RctError } from '../../errors/rct-error.js';
import { markSlots } from '../../migration/key-by-key/slot-marks.js';
import type {
  DropClaims,
  OwnSlots,
  RaiseEpoch,
  ReleaseSlots,
} from '../../planning/repair/repair.js';
import { creditedToOthers, describeDisagreement, disagreements } from '../../topology/agreement.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { remembersDroppedClaims } from '../../topology/server-traits.js';
import { SlotSet } from '../../topology/slots.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { repeatUntilDone } from './repeat.js';
import { reachableNow, type StepContext } from './step.js';

/** DELSLOTS is the one way to give a slot up that neither deletes its keys nor demotes the node. */
export function releaseSlots(repair: ReleaseSlots, context: StepContext): Promise<void> {
  return repeatUntilDone('the slots to be released', context, async (topology) => {
    const node = reachableNow(topology, repair.node);
    const owner = reachableNow(topology, repair.owner);
    const slots = repair.slots.intersect(node.slots);
    if (!slots.minus(owner.slots).isEmpty) throw changedMeanwhile(owner, slots);
    await unassign(context.cluster, node, slots);
    return true;
  });
}

export function dropClaims({ node: id, slots }: DropClaims, context: StepContext): Promise<void> {
  return repeatUntilDone('the claims to be dropped', context, async (topology) => {
    const node = reachableNow(topology, id);
    await unassign(context.cluster, node, slots.intersect(node.slots));
    return true;
  });
}

/** A node goes one above the highest epoch that it has heard of, and a newcomer may have heard none. */
export function raiseEpoch({ node: id }: RaiseEpoch, context: StepContext): Promise<void> {
  return repeatUntilDone('the epoch to rise', context, async (topology) => {
    const node = reachableNow(topology, id);
    if (topology.nodes.some(({ configEpoch }) => configEpoch > node.report.currentEpoch)) {
      return new Pending(`${nameOf(node)} has not heard of the latest epoch`);
    }
    await context.cluster.connection(id).call('CLUSTER', 'BUMPEPOCH');
    return true;
  });
}

/**
 * Gossip never replaces an owner by one with a lower epoch, and a higher epoch is not safe while
 * any view is wrong. So each view is corrected by hand.
 */
export function ownSlots({ node: id, slots }: OwnSlots, context: StepContext): Promise<void> {
  const { cluster } = context;
  const nudger = new GossipNudger(cluster);
  return repeatUntilDone('every node to learn the right owners', context, async (topology) => {
    const owner = reachableNow(topology, id);
    const others = reachableNodes(topology).filter((node) => node !== owner);
    const rival = others.find((node) => node.slots.overlaps(slots));
    if (rival || owner.role !== 'primary') throw changedMeanwhile(rival ?? owner, slots);

    await allEnded(others.map((viewer) => correctView(cluster, topology, viewer, owner, slots)));
    const missing = slots.minus(owner.slots);
    if (!missing.isEmpty) {
      await unassign(cluster, owner, missing.intersect(creditedToOthers(owner, id)));
      await cluster.connection(id).send(['CLUSTER', 'ADDSLOTS', ...missing]);
      return new Pending(`${nameOf(owner)} has only just taken ${missing.brief()}`);
    }
    const wrong = disagreements(topology).filter(
      (found) => found.subject === owner && found.slots.overlaps(slots),
    );
    nudger.nudge(wrong);
    const progress = { agreed: -wrong.length };
    return !wrong[0] || new Pending(describeDisagreement(wrong[0]), { progress });
  });
}

async function correctView(
  cluster: Cluster,
  topology: Topology,
  viewer: ReachableNode,
  owner: ReachableNode,
  slots: SlotSet,
): Promise<void> {
  const line = viewer.report.view.lines.find(({ id }) => id === owner.id);
  const credited = line?.slots ?? SlotSet.none;
  const miscredited = creditedToOthers(viewer, owner.id);
  const assigned = credited.plus(miscredited);
  // Such a node must learn of a new claim by gossip, which it ignores for a slot that it imports.
  const byGossip = remembersDroppedClaims(viewer)
    ? slots.minus(owner.slots.intersect(assigned)).minus(openSlotsOf(viewer))
    : SlotSet.none;
  await unassign(cluster, viewer, byGossip.intersect(assigned));

  const wrong = slots.minus(credited).minus(byGossip);
  if (wrong.isEmpty) return;
  // A replica takes no SETSLOT. Once it knows no owner, it believes the next claim that it hears.
  if (viewer.role === 'replica' || line?.role !== 'primary') {
    return unassign(cluster, viewer, wrong.intersect(miscredited));
  }
  await markSlots(cluster, topology, viewer, wrong, 'NODE', owner.id);
}

async function unassign(cluster: Cluster, { id }: ReachableNode, slots: SlotSet): Promise<void> {
  if (!slots.isEmpty) await cluster.connection(id).send(['CLUSTER', 'DELSLOTS', ...slots]);
}

function changedMeanwhile(node: ReachableNode, slots: SlotSet): RctError {
  return failure(
    'stale-plan',
    `The claim of ${nameOf(node)} to slots ${slots.brief()} has changed since the plan was made.`,
    'Run fix again for a new plan.',
  );
}
