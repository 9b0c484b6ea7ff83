import { refusal } from '../errors/rct-error.js';
import { listOf } from '../text/wording.js';
import { Cluster } from './cluster.js';
import { commandName } from '../connection/command-text.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { permissionFor, ReplyError } from '../connection/node-errors.js';
import type { Command } from '../connection/replies.js';

/** As long as a real ID, because some servers read that many bytes of whatever they are given. */
export const NO_NODE = 'no-node'.padEnd(40, '-');

/**
 * Calls that change nothing, because their arguments are wrong. A server checks permissions before
 * arguments, so any error but NOPERM shows that the real call is allowed.
 */
export const PROBES = {
  meet: ['CLUSTER', 'MEET', 'no-address', 'no-port'],
  addSlots: ['CLUSTER', 'ADDSLOTS', -1],
  setSlot: ['CLUSTER', 'SETSLOT', -1, 'STABLE'],
  countKeys: ['CLUSTER', 'COUNTKEYSINSLOT', -1],
  getKeys: ['CLUSTER', 'GETKEYSINSLOT', -1, -1],
  replicate: ['CLUSTER', 'REPLICATE', NO_NODE],
  failover: ['CLUSTER', 'FAILOVER', 'no-mode'],
  forget: ['CLUSTER', 'FORGET', NO_NODE],
  reset: ['CLUSTER', 'RESET', 'no-mode'],
  shutdown: ['SHUTDOWN', 'no-mode'],
  delSlots: ['CLUSTER', 'DELSLOTS', -1],
  loadFunction: ['FUNCTION', 'LOAD', 'no code'],
} as const satisfies Record<string, Command>;

/** Refuses, naming what is missing, unless the user may run all these commands on this node. */
export async function requirePermissions(
  connection: NodeConnection,
  probes: readonly Command[],
): Promise<void> {
  const replies = await connection.pipeline(probes);
  const errorAt = (index: number): ReplyError | undefined =>
    replies[index] instanceof ReplyError ? replies[index] : undefined;
  const unknown = probes.filter(
    (_, index) => errorAt(index)?.unknownCommand && errorAt(index)?.why === 'unknown-command',
  );
  if (unknown.length > 0) {
    throw refusal(
      'command-unavailable',
      `${connection.name} does not have ${listOf(unknown.map(commandName))}.`,
      "Check the server's rename-command settings. Managed services often disable these commands.",
    );
  }
  const denied = probes.filter((_, index) => isDenial(errorAt(index)));
  if (denied.length === 0) return;
  const needsKeys = probes.some((_, index) => errorAt(index)?.why === 'key-denied');
  const rules = [...new Set(denied.map(permissionFor)), ...(needsKeys ? ['~*'] : [])];
  throw refusal(
    'permission-denied',
    `On ${connection.name}, the user may not run ${listOf(denied.map(commandName), 10)}${needsKeys ? ' on every key' : ''}.`,
    `Grant the user ${rules.join(' ')} on every node, or use another user.`,
  );
}

/** The same on several nodes at once. */
export async function requirePermissionsOn(
  cluster: Cluster,
  nodes: readonly { readonly id: string }[],
  probes: readonly Command[],
): Promise<void> {
  await Promise.all(nodes.map(({ id }) => requirePermissions(cluster.connection(id), probes)));
}

function isDenial(error: ReplyError | undefined): boolean {
  return error?.isRelayed === false && ['denied', 'key-denied'].includes(error.why);
}
