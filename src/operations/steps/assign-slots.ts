import { PROBES, requirePermissionsOn } from '../../cluster/permissions.js';
import type { AssignSlotsStep } from '../../planning/plan.js';
import { reachableNow, requireReachable, type StepRunner } from './step.js';

export const assignSlots: StepRunner<AssignSlotsStep> = {
  async preflight(step, { cluster, observed }) {
    const nodes = step.assignments.map(({ node }) => requireReachable(observed, node));
    await requirePermissionsOn(cluster, nodes, [PROBES.addSlots]);
    return step;
  },

  async execute(step, { cluster, topology }) {
    await Promise.all(
      step.assignments.map(async ({ node, slots }) => {
        const missing = slots.minus(reachableNow(topology, node).slots);
        if (!missing.isEmpty)
          await cluster.connection(node).send(['CLUSTER', 'ADDSLOTS', ...missing]);
      }),
    );
  },
};
