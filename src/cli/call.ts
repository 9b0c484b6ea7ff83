import { commandName } from '../connection/command-text.js';
import { consequenceOf } from '../connection/destructive.js';
import type { Command } from '../connection/replies.js';
import { amended, RctError } from '../errors/rct-error.js';
import { count } from '../errors/wording.js';
import { callNodes, nodesToCall, requireOneReply, type NodeAnswer } from '../operations/call.js';
import type { Role } from '../topology/cluster-nodes.js';
import type { ConnectionFlags } from './connection-flags.js';
import { requireConsent } from './consent.js';
import { colors, print, printAside } from './output.js';
import { renderReply, replyToJson, type JsonReply } from './render/reply.js';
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
    if (failed.length > 0) printAside(summaryOf(failed, answers.length));
  }
  const results = answers.map((one) => (one.ok ? { ...one, reply: replyToJson(one.reply) } : one));
  return { ok: failed.length === 0, results };
}

/** Asks before a command such as FLUSHALL. `where` completes "Run it on ...". */
export async function confirmIfDestructive(
  command: Command,
  where: string,
  yes: boolean | undefined,
): Promise<void> {
  const consequence = consequenceOf(command);
  if (consequence === undefined) return;
  const warning = `${commandName(command)} ${consequence}.`;
  await requireConsent(`${warning} Run it on ${where}?`, yes).catch((error: unknown) => {
    if (!(error instanceof RctError) || error.code !== 'no-consent') throw error;
    throw amended(error, { message: `${warning} ${error.message}` });
  });
}

function renderAnswer(answer: NodeAnswer): string {
  const text = answer.ok ? renderReply(answer.reply) : colors.red(`(error) ${answer.error}`);
  const label = colors.bold(`${answer.node}:`);
  return text.includes('\n') ? `${label}\n${text.replace(/^(?=.)/gm, '  ')}` : `${label} ${text}`;
}

function summaryOf(failed: readonly NodeAnswer[], total: number): string {
  const onlyReadOnly = failed.every((answer) => !answer.ok && answer.error.startsWith('READONLY'));
  const hint = onlyReadOnly ? ' Replicas take no writes: use --primaries.' : '';
  return `Failed on ${failed.length} of ${count(total, 'node')}.${hint}`;
}
