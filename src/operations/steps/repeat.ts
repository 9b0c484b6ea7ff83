import { waitFor, type Pending } from '../../connection/wait.js';
import { pendingAfter } from '../../migration/setback.js';
import type { Topology } from '../../topology/topology.js';
import type { StepContext } from './step.js';

/** Looks at the cluster and acts on it, until a look finds nothing left to do. */
export async function repeatUntilDone(
  goal: string,
  context: StepContext,
  act: (topology: Topology) => Promise<true | Pending>,
): Promise<void> {
  await waitFor(goal, context, async () => {
    await context.lock.confirm();
    try {
      return await act(await context.cluster.observe());
    } catch (error) {
      return pendingAfter(error);
    }
  });
}
