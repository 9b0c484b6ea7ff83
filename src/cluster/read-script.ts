import { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import type { Argument, Reply } from '../connection/replies.js';

const refusedOn = new WeakMap<NodeConnection, Set<string>>();

/**
 * Runs a script that only reads. A command for each key or slot costs rct far more than the server,
 * so scripts do such work where the user may run them. Gives undefined where this one fails: if the
 * cause is more than scripting, the caller's plain commands meet it again and name it better.
 */
export async function tryScript(
  connection: NodeConnection,
  script: string,
  args: readonly Argument[],
): Promise<Reply | undefined> {
  const refused = refusedOn.get(connection) ?? new Set();
  refusedOn.set(connection, refused);
  for (const evaluate of ['EVAL_RO', 'EVAL']) {
    if (refused.has(evaluate + script)) continue;
    const [reply] = await connection.pipeline([[evaluate, script, 0, ...args]]);
    if (!(reply instanceof ReplyError)) return reply;
    if (reply.unavailable || reply.why === 'denied-in-script') refused.add(evaluate + script);
  }
  return undefined;
}
