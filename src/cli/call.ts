import type { Command } from '../connection/replies.js';
import { count } from '../text/wording.js';
import {
  busySeeds,
  callFromBusySeeds,
  callNodes,
  isTakenWhileBusy,
  nodesToCall,
  requireOneReply,
  type NodeAnswer,
} from '../cluster/call.js';
import type { Address } from '../topology/address.js';
import type { Role } from '../topology/cluster-nodes.js';
import type { ConnectionFlags } from './connection-flags.js';
import { confirmIfDestructive } from './consent.js';
import { print, printAside } from './output.js';
import { renderAnswer, renderFailures } from './render/call.js';
import { replyToJson, type JsonReply } from './render/reply.js';
import { withSession, type Seeds } from './session.js';

export interface CallResult {
  /** Every node gave a reply that is not an error. */
  readonly ok: boolean;
  readonly results: readonly (Pick<NodeAnswer, 'node' | 'id' | 'role' | 'ok'> & {
    readonly reply?: JsonReply;
    readonly error?: string;
  })[];
}

/** Runs a command on every node, or those of a role, and prints unless the output is JSON. */
export async function runCall(
  address: Seeds,
  flags: ConnectionFlags & { readonly yes?: boolean; readonly json?: boolean },
  command: Command,
  role?: Role,
): Promise<CallResult> {
  requireOneReply(command);
  const answers = await withSession(address, flags, async ({ cluster }, reporter) => {
    const busy: Address[] = [];
    const topology = await cluster.observe().catch(async (error: unknown) => {
      // A busy node does not tell its role.
      if (!role && isTakenWhileBusy(command)) busy.push(...(await busySeeds(cluster)));
      if (busy.length === 0) throw error;
    });
    if (!topology) {
      await reporter.finish(true);
      await confirmIfDestructive(command, count(busy.length, 'busy node'), flags.yes);
      return callFromBusySeeds(cluster, busy, command);
    }
    const nodes = nodesToCall(topology, role);
    await reporter.finish(true);
    await confirmIfDestructive(command, count(nodes.length, role ?? 'node'), flags.yes);
    return callNodes(cluster, nodes, command);
  });
  const failed = answers.filter(({ ok }) => !ok);
  if (!flags.json) {
    print(answers.map(renderAnswer).join('\n'));
    if (answers.every(({ id }) => id === null)) {
      printAside('A busy node cannot list its peers, so no other node got the command.');
    }
    if (failed.length > 0) printAside(renderFailures(failed, answers.length));
  }
  const results = answers.map((one) => (one.ok ? { ...one, reply: replyToJson(one.reply) } : one));
  return { ok: failed.length === 0, results };
}
