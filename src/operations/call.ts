import type { Cluster } from '../connection/cluster.js';
import { commandName, SECRET_SETTING } from '../connection/command-text.js';
import { ConnectionError, isHangUp, ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import { refusal, usageError } from '../errors/rct-error.js';
import type { Role } from '../topology/cluster-nodes.js';
import { isGhost } from '../topology/presence.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';

/** What one node made of a command. */
export type NodeAnswer = { readonly node: string; readonly id: string; readonly role: Role } & (
  | { readonly ok: true; readonly reply: Reply }
  /** The server's error, or why the node gave no answer. */
  | { readonly ok: false; readonly error: string }
);

const STREAMING = new Set(['MONITOR', 'SUBSCRIBE', 'PSUBSCRIBE', 'SSUBSCRIBE', 'SYNC', 'PSYNC']);

/** Refuses a command that would not give exactly one reply that rct can read. */
export function requireOneReply(command: Command): void {
  const name = commandName(command);
  const switchesProtocol = name === 'HELLO' && String(command[1]) === '3';
  if (!STREAMING.has(name) && name !== 'CLIENT REPLY' && !switchesProtocol) return;
  throw usageError(
    'unsupported-command',
    `${name} changes how a connection replies, and rct reads one plain reply from each node.`,
    'Run it on one node with redis-cli.',
  );
}

/** Every node, or those of one role. Entries under which no server will answer are left out. */
export function nodesToCall(topology: Topology, role?: Role): ClusterNode[] {
  const nodes = topology.nodes.filter((node) => !isGhost(node) && (!role || node.role === role));
  if (nodes.length > 0) return nodes;
  throw refusal('no-nodes', `The cluster has no ${role ?? 'node'}.`, 'Choose other nodes.');
}

/** Sends a command to all these nodes at once, and never twice. One failure stops no other. */
export function callNodes(
  cluster: Cluster,
  nodes: readonly ClusterNode[],
  command: Command,
): Promise<NodeAnswer[]> {
  requireOneReply(command);
  return Promise.all(nodes.map((node) => callNode(cluster, node, command)));
}

async function callNode(
  cluster: Cluster,
  node: ClusterNode,
  command: Command,
): Promise<NodeAnswer> {
  const who = { node: nameOf(node), id: node.id, role: node.role };
  if (node.absence) return { ...who, ok: false, error: `not sent: it ${node.absence.detail}` };
  // SELECT, MULTI and the like must not outlive the call.
  const connection = cluster.connect(node.id);
  try {
    return { ...who, ok: true, reply: maskSecrets(command, await connection.send(command)) };
  } catch (error) {
    if (error instanceof ReplyError) return { ...who, ok: false, error: error.reply };
    if (!(error instanceof ConnectionError)) throw error;
    if (isHangUp(error) && commandName(command) === 'SHUTDOWN') {
      return { ...who, ok: true, reply: Buffer.from('OK') };
    }
    const fate = error.sent ? 'sent, and may have run' : 'not sent';
    return { ...who, ok: false, error: `${fate}: it ${error.detail}` };
  } finally {
    connection.close();
  }
}

/** Hides the passwords in a reply to CONFIG GET. One that is not set stays empty. */
export function maskSecrets(command: Command, reply: Reply): Reply {
  if (commandName(command) !== 'CONFIG GET' || !Array.isArray(reply)) return reply;
  return reply.map((item, index) => {
    const name = index % 2 === 1 ? reply[index - 1] : undefined;
    const isSecret = Buffer.isBuffer(name) && SECRET_SETTING.test(name.toString());
    return isSecret && Buffer.isBuffer(item) && item.length > 0 ? Buffer.from('***') : item;
  });
}
