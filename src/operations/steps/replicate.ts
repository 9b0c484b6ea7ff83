import { isTransient, ReplyError } from '../../connection/node-errors.js';
import { PROBES, requirePermissions } from '../../connection/permissions.js';
import { Pending, waitFor } from '../../connection/wait.js';
import { clauseOf } from '../../errors/rct-error.js';
import type { ReplicateStep } from '../../planning/plan.js';
import { guardFirstSync } from './first-sync.js';
import { requireReachable, type StepContext, type StepRunner } from './step.js';

export const replicate: StepRunner<ReplicateStep> = {
  async preflight(step, { cluster, observed }) {
    await Promise.all(
      step.replicas.map(async ({ node, primary }) => {
        requireReachable(observed, primary);
        if (observed.byId.get(node)?.absence?.reason === 'loading') return;
        requireReachable(observed, node);
        await requirePermissions(cluster.connection(node), [PROBES.replicate]);
      }),
    );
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

// The server itself refuses to make a replica of a primary that has slots or keys.
async function attach(id: string, primaryId: string, context: StepContext): Promise<void> {
  const node = context.topology.byId.get(id);
  if (node?.report && node.primaryId === primaryId) return;
  await waitFor('a node to become a replica', context, async () => {
    try {
      return await context.cluster.connection(id).call('CLUSTER', 'REPLICATE', primaryId);
    } catch (error) {
      // It may not know the primary yet, or may still be dropping the keys of an atomic migration.
      const passing = /^ERR (Unknown node|To set a \w+ the node must be empty)/;
      const isEarly = error instanceof ReplyError && passing.test(error.reply);
      if (isEarly || isTransient(error)) return new Pending(clauseOf(error));
      throw error;
    }
  });
}
