import type { Command } from '../connection/replies.js';
import { count } from '../errors/wording.js';
import { callNodes, nodesToCall, requireOneReply, type NodeAnswer } from '../operations/call.js';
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
    const nodes = nodesToCall(await cluster.observe(), role);
    await reporter.finish(true);
    await confirmIfDestructive(command, count(nodes.length, role ?? 'node'), flags.yes);
    return callNodes(cluster, nodes, command);
  });
  const failed = answers.filter(({ ok }) => !ok);
  if (!flags.json) {
    print(answers.map(renderAnswer).join('\n'));
    if (failed.length > 0) printAside(renderFailures(failed, answers.length));
  }
  const results = answers.map((one) => (one.ok ? { ...one, reply: replyToJson(one.reply) } : one));
  return { ok: failed.length === 0, results };
}
