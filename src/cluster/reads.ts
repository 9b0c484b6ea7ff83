import { parseClusterNodes, type View } from '../topology/cluster-nodes.js';
import type { InfoFields } from '../topology/info-fields.js';
import { parseInfoFields, parseServerInfo, type ServerInfo } from '../topology/server-info.js';
import { NodeConnection } from '../connection/node-connection.js';
import { asText, asTime } from '../connection/replies.js';

// What a node says right now, where a whole snapshot would be too slow or too late.

export async function readInfo(
  connection: NodeConnection,
  ...section: [] | [string]
): Promise<ServerInfo> {
  return parseServerInfo(asText(await connection.call('INFO', ...section)));
}

/** The fields of CLUSTER INFO. */
export async function readClusterInfo(connection: NodeConnection): Promise<InfoFields> {
  return parseInfoFields(asText(await connection.call('CLUSTER', 'INFO')));
}

export async function readView(connection: NodeConnection): Promise<View> {
  return parseClusterNodes(asText(await connection.call('CLUSTER', 'NODES')));
}

/** The databases in which a node holds keys. */
export async function databasesInUse(connection: NodeConnection): Promise<number[]> {
  return [...(await readInfo(connection, 'keyspace')).keysByDatabase.keys()];
}

/** The clock by which a node's keys expire, in milliseconds since 1970. */
export async function serverTime(connection: NodeConnection): Promise<number> {
  return asTime(await connection.call('TIME'));
}
