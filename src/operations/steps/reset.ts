import { failure } from '../../errors/rct-error.js';
import type { RemoveStep, ResetStep } from '../../planning/plan.js';
import { nameOf } from '../../topology/topology.js';
import { remove } from './remove.js';
import { reachableNow, requireReachable, type StepRunner } from './step.js';

const removalOf = ({ node }: ResetStep): RemoveStep => ({ kind: 'remove', node, shutdown: false });

/**
 * A soft reset would keep the node's ID, but on newer servers also its shard ID, and its peers
 * could then take the new primary for a failover within the old shard.
 */
export const reset: StepRunner<ResetStep> = {
  async preflight(step, context) {
    requireReachable(context.observed, step.node);
    await remove.preflight(removalOf(step), context);
    return step;
  },

  async execute(step, context) {
    const { cluster, topology, newIds } = context;
    const node = reachableNow(topology, step.node);
    await remove.execute(removalOf(step), context);
    const idOfServer = async (): Promise<string> =>
      (await cluster.include(node.report.reachedAt)).view.myself.id;
    // The members may have been told to ban the ID that the removal gave it, so it takes another.
    const passing = await idOfServer();
    if (passing === node.id) {
      throw failure('stale-plan', `${nameOf(node)} was not reset.`, 'Run the command again.');
    }
    await cluster.connection(passing).call('CLUSTER', 'RESET', 'HARD');
    cluster.exclude(passing);
    newIds.set(node.id, await idOfServer());
  },
};
