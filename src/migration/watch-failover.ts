import type { Cluster } from '../cluster/cluster.js';
import { lookInBackground } from '../connection/wait.js';
import type { Ends } from './ends.js';

const STALL_MS = 500;

/**
 * A frozen node neither answers nor closes its connections. While a move stalls, this looks for a
 * replica that has taken over, and then cuts the old primary off, so that the move need not wait
 * out its deadline. Gives the function that stops it.
 */
export function watchForFailover(
  cluster: Cluster,
  { source, target }: Ends,
  lastProgress: () => number,
): () => void {
  return lookInBackground(STALL_MS, async () => {
    if (performance.now() - lastProgress() < STALL_MS) return;
    // On a large cluster, snapshots would slow a move that is only slow.
    const answering = await Promise.all([source, target].map(({ id }) => cluster.answers(id)));
    if (answering.every(Boolean)) return;
    const topology = await cluster.observe();
    for (const { id } of [source, target]) {
      const node = topology.byId.get(id);
      if (!node?.absence || !node.failed || !node.slots.isEmpty) continue;
      cluster.interrupt(id, 'has been failed over');
    }
  });
}
