import { failure, refusal } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { activeJobs } from '../topology/active-jobs.js';
import { contestedSlots, openSlotsIn, uncoveredSlots } from '../topology/ownership.js';
import { whyAbsent } from '../topology/presence.js';
import { SlotSet } from '../topology/slots.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  primariesOf,
  replicasOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';

/** Refuses unless every slot has one owner, which answers, and none is on the move. */
export function requireSteadySlots(topology: Topology, which = 'the cluster'): void {
  const check = run('To see what is wrong', 'check', entryAddress(topology));
  const primaries = primariesOf(topology);
  const absent = primaries.find((node) => !node.slots.isEmpty && !isReachable(node));
  if (absent) {
    const cause = `${nameOf(absent)}, which has slots ${absent.slots.brief()}, ${whyAbsent(absent)}`;
    throw refusal('shard-missing', `A shard of ${which} is missing: ${cause}.`, check);
  }
  const moving = describeMoving(topology);
  if (moving !== undefined) {
    throw refusal(
      'open-slot',
      `In ${which}, ${moving}, so keys could be missed.`,
      run(
        'Wait for the move to end or, if it was abandoned, finish it',
        'fix',
        entryAddress(topology),
      ),
    );
  }
  const uncovered = uncoveredSlots(topology);
  if (!uncovered.isEmpty) {
    const message = `No shard of ${which} has slots ${uncovered.brief()}.`;
    throw refusal('uncovered-slots', message, check);
  }
  if (!contestedSlots(topology).isEmpty) {
    throw refusal('multiple-owners', `Two primaries of ${which} claim the same slots.`, check);
  }
}

/** Fails if keys may have passed from one shard to another between two snapshots. */
export function requireSameSlots(before: Topology, after: Topology, which = 'the cluster'): void {
  const changes = primariesOf(before).map((primary) => describeChange(primary, before, after));
  const change = describeMoving(after) ?? changes.find(Boolean);
  if (change === undefined) return;
  throw failure(
    'slots-moved',
    `Slots moved while ${which} was being read, so keys may have been missed: ${change}.`,
    'Run the command again when no slots are moving.',
  );
}

function describeMoving(topology: Topology): string | undefined {
  const open = openSlotsIn(topology);
  if (!open.isEmpty) return `slots ${open.brief()} are open`;
  const hasHiddenJob = primariesOf(topology).some(({ report }) => report?.hasHiddenJob);
  return hasHiddenJob || activeJobs(topology).length > 0
    ? 'an atomic slot migration is under way'
    : undefined;
}

function describeChange(was: ClusterNode, before: Topology, after: Topology): string | undefined {
  const node = after.byId.get(was.id);
  // After a failover the old primary is a replica or is down, and one of its replicas has the slots.
  const heirs = replicasOf(before, was).map(({ id }) => after.byId.get(id));
  const now = [node, ...heirs].find((member) => member?.slots.isEmpty === false);
  const slots = now?.slots ?? SlotSet.none;
  const changed = slots.differences(was.slots);
  if (!changed.isEmpty) return `slots ${changed.brief()} have another owner`;
  // A slot that left and came back shows only in the epoch, which also rises to settle a tie.
  const wasTied = primariesOf(before).some(
    ({ id, configEpoch }) => id !== was.id && configEpoch === was.configEpoch,
  );
  const claimedAnew = now?.id === was.id && now.configEpoch !== was.configEpoch && !wasTied;
  return claimedAnew ? `${nameOf(was)} has a new epoch for its slots` : undefined;
}
