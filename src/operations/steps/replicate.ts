import { isTransient, ReplyError } from '../../connection/node-errors.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import { Pending, waitFor } from '../../connection/wait.js';
import { clauseOf } from '../../errors/rct-error.js';
import type { ReplicateStep } from '../../planning/plan.js';
import { losesKeys, requireFit, unfitToFollow } from '../../topology/fitness/index.js';
import { isInSync, isReachable, nameOf, nodeById, type Topology } from '../../topology/topology.js';
import { guardFirstSync, isElectableUnsynced } from './first-sync.js';
import { requireWritableWithout } from './remove-checks.js';
import { requireReachable, type StepContext, type StepRunner } from './step.js';

export const replicate: StepRunner<ReplicateStep> = {
  async preflight(step, { cluster, observed, topology, allowUnsynced = false }) {
    await Promise.all(
      step.replicas.map(async ({ node, primary }) => {
        requireReachable(observed, primary);
        if (observed.byId.get(node)?.absence?.reason === 'loading') return;
        requireReachable(observed, node);
        await requirePermissions(cluster.connection(node), [PROBES.replicate]);
      }),
    );
    requireFitReplicas(step, topology, allowUnsynced);
    return step;
  },

  async execute(step, context) {
    await Promise.all(
      step.replicas.map((pair) =>
        guardFirstSync(pair, context, () => attach(pair.node, pair.primary, context)),
      ),
    );
  },
};

function requireFitReplicas(
  { replicas }: ReplicateStep,
  topology: Topology,
  allowUnsynced: boolean,
): void {
  const leaving = new Set<string>();
  for (const pair of replicas) {
    const [node, primary] = [nodeById(topology, pair.node), nodeById(topology, pair.primary)];
    if (node.primaryId !== primary.id) leaving.add(node.id);
    else if (isInSync(node)) continue;
    if (!isReachable(node) || !isReachable(primary)) continue;
    const lead = `${nameOf(node)} is not fit to be a replica of ${nameOf(primary)}.`;
    const mayStayEmpty = allowUnsynced && !isElectableUnsynced(node);
    const causes = unfitToFollow(node, primary);
    requireFit(mayStayEmpty ? causes.filter(losesKeys) : causes, lead);
  }
  // A replica that comes in exchange counts only after its full sync.
  requireWritableWithout(topology, leaving);
}

// The server itself refuses to make a replica of a primary that has slots or keys.
async function attach(id: string, primaryId: string, context: StepContext): Promise<void> {
  const node = context.topology.byId.get(id);
  if (node?.report && node.primaryId === primaryId) return;
  await waitFor('a node to become a replica', context, async () => {
    try {
      return await context.cluster.connection(id).call('CLUSTER', 'REPLICATE', primaryId);
    } catch (error) {
      // It may not know the primary yet, or may still be dropping the keys of an atomic migration.
      const isEarly =
        error instanceof ReplyError && ['unknown-node', 'not-empty'].includes(error.why);
      if (isEarly || isTransient(error)) return new Pending(clauseOf(error));
      throw error;
    }
  });
}
