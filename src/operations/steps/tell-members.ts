import type { Cluster } from '../../cluster/cluster.js';
import { isTransient } from '../../connection/node-errors.js';
import type { Command } from '../../connection/replies.js';
import { within } from '../../connection/wait.js';

/**
 * Sends commands whose effect the next look at the cluster will check. So a member that has frozen
 * or died since the last look is no error, and holds the others up no longer than a look would.
 */
export async function tellMembers(
  cluster: Cluster,
  orders: readonly (readonly [id: string, command: Command])[],
  isHarmless: (error: unknown) => boolean = () => false,
): Promise<void> {
  const replies = orders.map(([id, command]) =>
    cluster
      .connection(id)
      .send(command)
      .catch((error: unknown) => {
        if (!isTransient(error) && !isHarmless(error)) throw error;
      }),
  );
  await within(cluster.options.connectTimeoutMs, Promise.all(replies));
}
