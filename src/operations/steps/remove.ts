import { PROBES, requirePermissions } from '../../connection/permissions.js';
import type { RemoveStep } from '../../planning/plan.js';
import { reachableNodes } from '../../topology/topology.js';
import type { StepRunner } from './step.js';

export const remove: StepRunner<RemoveStep> = {
  async preflight(step, { cluster, observed }) {
    await Promise.all(
      reachableNodes(observed).map(({ id }) =>
        requirePermissions(cluster.connection(id), [
          id === step.node ? PROBES.reset : PROBES.forget,
        ]),
      ),
    );
    return step;
  },

  async execute({ node: id, shutdown }, { cluster, topology }) {
    const members = reachableNodes(topology).filter(
      (node) => node.id !== id && node.report.view.lines.some((line) => line.id === id),
    );
    cluster.exclude(id);
    await Promise.all(
      members.map((node) => cluster.connection(node.id).call('CLUSTER', 'FORGET', id)),
    );
    if (!topology.byId.get(id)?.report) return;
    await cluster.connection(id).call('CLUSTER', 'RESET', 'SOFT');
    if (shutdown) await Promise.allSettled([cluster.connection(id).call('SHUTDOWN')]);
  },
};
