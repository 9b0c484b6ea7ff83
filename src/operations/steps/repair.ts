import { PROBES, requirePermissions } from '../../connection/permissions.js';
import type { RepairStep } from '../../planning/plan.js';
import { requireReachable, type StepRunner } from './step.js';

export const repair: StepRunner<RepairStep> = {
  async preflight(step, { cluster, observed }) {
    const { id } = requireReachable(observed, step.repair.node);
    await requirePermissions(cluster.connection(id), [PROBES.setSlot]);
    return step;
  },

  async execute({ repair: { node, slots } }, { cluster }) {
    await cluster
      .connection(node)
      .batch([...slots].map((slot) => ['CLUSTER', 'SETSLOT', slot, 'STABLE']));
  },
};
