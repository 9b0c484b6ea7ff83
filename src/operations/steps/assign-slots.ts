import { PROBES, requirePermissions } from '../../connection/permissions.js';
import type { AssignSlotsStep } from '../../planning/plan.js';
import { reachableNow, requireReachable, type StepRunner } from './step.js';

export const assignSlots: StepRunner<AssignSlotsStep> = {
  async preflight(step, { cluster, observed }) {
    await Promise.all(
      step.assignments.map(({ node }) =>
        requirePermissions(cluster.connection(requireReachable(observed, node).id), [
          PROBES.addSlots,
        ]),
      ),
    );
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
