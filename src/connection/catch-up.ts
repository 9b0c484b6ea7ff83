import { parseServerInfo, type ServerInfo } from '../topology/server-info.js';
import type { NodeConnection } from './node-connection.js';
import { asText } from './replies.js';
import { Pending, waitFor, type Patience } from './wait.js';

export async function readInfo(
  connection: NodeConnection,
  ...section: [] | [string]
): Promise<ServerInfo> {
  return parseServerInfo(asText(await connection.call('INFO', ...section)));
}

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
