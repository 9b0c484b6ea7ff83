import { busAddressOf, meetCommand } from '../../connection/gossip.js';
import { cancellation, tryCancel } from '../../connection/migration-jobs.js';
import { PROBES, requirePermissionsOn } from '../../connection/permissions.js';
import type { Command } from '../../connection/replies.js';
import { Pending } from '../../connection/wait.js';
import { listOf } from '../../errors/wording.js';
import { closeLeftoverMarks } from '../../migration/key-by-key/slot-marks.js';
import type { RepairStep } from '../../planning/plan.js';
import { strangersOf } from '../../planning/repair/links.js';
import {
  nodesOfRepair,
  type CancelJobs,
  type CloseSlots,
  type Meet,
} from '../../planning/repair/repair.js';
import { nameOf, reachableNodes } from '../../topology/topology.js';
import { ownSlots, releaseSlots } from './repair-owners.js';
import { repeatUntilDone } from './repeat.js';
import { preflightReturn, returnKeys } from './return-keys.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';

const MEET_AGAIN_MS = 1000;
const OWNERSHIP_PROBES: Command[] = [PROBES.setSlot, PROBES.addSlots, PROBES.meet, PROBES.delSlots];

export const repair: StepRunner<RepairStep> = {
  async preflight(step, context) {
    const { cluster, observed } = context;
    const named = nodesOfRepair(step.repair).map((id) => requireReachable(observed, id));
    const everyone = reachableNodes(observed);
    const { kind } = step.repair;
    if (kind === 'close-slots') await requirePermissionsOn(cluster, named, [PROBES.setSlot]);
    if (kind === 'release-slots') await requirePermissionsOn(cluster, named, OWNERSHIP_PROBES);
    if (kind === 'own-slots') await requirePermissionsOn(cluster, everyone, OWNERSHIP_PROBES);
    if (kind === 'meet') await requirePermissionsOn(cluster, everyone, [PROBES.meet]);
    if (kind === 'return-keys') await preflightReturn(step.repair, context);
    // BUMPEPOCH, and cancelling a job on Valkey, have no harmless form to try.
    return step;
  },

  async execute({ repair: wanted }, context) {
    switch (wanted.kind) {
      case 'close-slots':
        return closeSlots(wanted, context);
      case 'release-slots':
        return releaseSlots(wanted, context);
      case 'own-slots':
        return ownSlots(wanted, context);
      case 'raise-epoch':
        await context.cluster.connection(wanted.node).call('CLUSTER', 'BUMPEPOCH');
        return;
      case 'meet':
        return meet(wanted, context);
      case 'cancel-jobs':
        return cancelJobs(wanted, context);
      case 'return-keys':
        return returnKeys(wanted, context);
    }
  },
};

function closeSlots({ node: id, slots }: CloseSlots, context: StepContext): Promise<void> {
  return repeatUntilDone('the marks to clear', context, async (topology) => {
    const node = reachableNow(topology, id);
    const hadMarks = await closeLeftoverMarks(context.cluster, topology, [node], slots);
    return !hadMarks || new Pending(`the shard of ${nameOf(node)} still has marks`);
  });
}

/** A node that meets an ID which it knows at another address takes the new address. */
function meet({ nodes }: Meet, context: StepContext): Promise<void> {
  const { cluster } = context;
  const ids = new Set(nodes.map(({ node }) => node));
  let lastMeeting = -Infinity;
  return repeatUntilDone('the nodes to meet', context, async (topology) => {
    const strangers = strangersOf(topology, cluster.options.map ?? []).filter(({ node }) =>
      ids.has(node.id),
    );
    if (!strangers[0]) return true;
    const meetings = strangers.flatMap(({ node, viewers }) =>
      viewers.map(({ id }) => ({ id, command: meetCommand(node) })),
    );
    if (performance.now() - lastMeeting > MEET_AGAIN_MS) {
      await Promise.all(meetings.map(({ id, command }) => cluster.connection(id).send(command)));
      lastMeeting = performance.now();
    }
    const { node, viewers } = strangers[0];
    const bus = busAddressOf(node);
    return new Pending(`${nameOf(node)} is not heard by ${listOf(viewers.map(nameOf), 3)}`, {
      progress: { met: -meetings.length },
      remedy: `Open ${bus} to the other nodes, or correct that node's cluster-announce settings, and run fix again.`,
    });
  });
}

function cancelJobs({ node: id, slots }: CancelJobs, context: StepContext): Promise<void> {
  return repeatUntilDone('the atomic migration to end', context, async (topology) => {
    const node = reachableNow(topology, id);
    const job = node.report.jobs?.find((each) => each.slots.overlaps(slots));
    if (!job) return true;
    // The end that cancels may be the one that is away. The other then gives up by itself.
    const { at, command } = cancellation(job, node.report.info.flavor);
    const canceller = topology.byId.get(at)?.report ? at : id;
    await tryCancel(context.cluster.connection(canceller), command);
    return new Pending(`the job on ${nameOf(node)} is at the stage ${job.state}`);
  });
}
