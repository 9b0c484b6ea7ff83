import { syncProgress } from '../topology/replication.js';
import type { ServerInfo } from '../topology/server-info.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { readInfo } from './reads.js';
import { Pending, waitFor, type Patience } from '../connection/wait.js';

/** Waits until a replica has applied all that its primary had written when it gave this INFO. */
export async function awaitCatchUp(
  replica: NodeConnection,
  primary: ServerInfo,
  patience: Patience,
): Promise<void> {
  await waitFor(`the replica ${replica.name} to catch up`, patience, async () => {
    const { linkUp, replicationOffset } = await readInfo(replica, 'replication');
    if (linkUp && replicationOffset >= primary.replicationOffset) return true;
    const reason = linkUp ? 'is behind its primary' : 'is not connected to a primary';
    return new Pending(`${replica.name} ${reason}`, { progress: { replicationOffset } });
  });
}

/** The wait for a replica whose first sync has not ended. */
export function notInSync(node: ClusterNode, topology: Topology): Pending {
  return new Pending(`${nameOf(node)} has not finished syncing from its primary`, {
    progress: syncProgress([node], topology),
  });
}
