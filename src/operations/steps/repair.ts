import { cancellation, tryCancel } from '../../cluster/migration-jobs.js';
import { PROBES, requirePermissionsOn } from '../../cluster/permissions.js';
import type { Command } from '../../connection/replies.js';
import { Pending } from '../../connection/wait.js';
import { closeStaleMarks } from '../../migration/key-by-key/slot-marks.js';
import type { RepairStep } from '../../planning/plan.js';
import { nodesOfRepair, type CancelJobs, type CloseSlots } from '../../planning/repair/repair.js';
import { nameOf, reachableNodes } from '../../topology/topology.js';
import { meet } from './repair-addresses.js';
import { dropClaims, ownSlots, raiseEpoch, releaseSlots } from './repair-owners.js';
import { repeatUntilDone } from './repeat.js';
import { preflightReturn, returnKeys } from './return-keys.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';

const OWNERSHIP_PROBES: Command[] = [PROBES.setSlot, PROBES.addSlots, PROBES.meet, PROBES.delSlots];

export const repair: StepRunner<RepairStep> = {
  async preflight(step, context) {
    const { cluster, observed } = context;
    const named = nodesOfRepair(step.repair).map((id) => requireReachable(observed, id));
    const everyone = reachableNodes(observed);
    const { kind } = step.repair;
    if (kind === 'close-slots') await requirePermissionsOn(cluster, named, [PROBES.setSlot]);
    if (kind === 'release-slots' || kind === 'drop-claims')
      await requirePermissionsOn(cluster, named, OWNERSHIP_PROBES);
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
      case 'drop-claims':
        return dropClaims(wanted, context);
      case 'own-slots':
        return ownSlots(wanted, context);
      case 'raise-epoch':
        return raiseEpoch(wanted, context);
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
  return repeatUntilDone('the open slots to close', context, async (topology) => {
    const node = reachableNow(topology, id);
    const hadMarks = await closeStaleMarks(context.cluster, topology, [node], slots);
    return (
      !hadMarks ||
      new Pending(`the shard of ${nameOf(node)} still has slots marked as migrating or importing`)
    );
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
