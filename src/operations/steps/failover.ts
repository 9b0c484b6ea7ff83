import { PROBES, requirePermissions } from '../../connection/permissions.js';
import { Pending, waitFor } from '../../connection/wait.js';
import type { FailoverStep } from '../../planning/plan.js';
import { nameOf } from '../../topology/topology.js';
import { reachableNow, requireReachable, type StepRunner } from './step.js';

export const failover: StepRunner<FailoverStep> = {
  async preflight(step, { cluster, observed }) {
    requireReachable(observed, step.node);
    await requirePermissions(cluster.connection(step.node), [PROBES.failover]);
    return step;
  },

  async execute({ node: id, mode }, context) {
    const { cluster, topology, outcome } = context;
    const node = reachableNow(topology, id);
    if (node.role === 'primary') return;
    const started = performance.now();
    const option = mode === 'coordinated' ? [] : [mode.toUpperCase()];
    await cluster.connection(id).call('CLUSTER', 'FAILOVER', ...option);
    await waitFor('the failover', context, async () => {
      const promoted = (await cluster.observe()).byId.get(id)?.role === 'primary';
      return promoted || new Pending(`${nameOf(node)} is still a replica`);
    });
    outcome.failovers.push({ node: id, durationMs: Math.round(performance.now() - started) });
  },
};
