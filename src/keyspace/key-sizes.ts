import { runsWithin } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import type { Command } from '../connection/replies.js';

/** A server walks this much of its values in a few milliseconds, and serves nobody meanwhile. */
export const WALKED_BYTES = 4 * 1024 * 1024;
// A value with more parts than a sample covers takes more memory than this, even if they are empty.
export const NEVER_SAMPLED_BYTES = 200;
const KEYS_A_BURST = 1000;

/**
 * The true memory that each key takes, and 0 for one that is gone. With `asking`, the keys may be
 * in a slot that the node only imports. With `mayHaveMoved`, one in another node's slot is gone.
 *
 * A plain MEMORY USAGE guesses from five elements, and can be wrong by any factor. It does tell how
 * long a walk over all elements will take, so it serves to spread the walks over several calls.
 */
export async function measureKeys(
  connection: NodeConnection,
  keys: readonly Buffer[],
  { asking = false, mayHaveMoved = false } = {},
): Promise<number[]> {
  const entries = keys.map((key) => ({ key, bytes: 0 }));
  const before: Command[] = asking ? [['ASKING']] : [];
  const elsewhere = mayHaveMoved ? ['ASK', 'MOVED'] : ['ASK'];
  async function measure(some: typeof entries, ...options: string[]): Promise<void> {
    const replies = await connection.pipeline(
      some.flatMap(({ key }): Command[] => [...before, ['MEMORY', 'USAGE', key, ...options]]),
    );
    for (const [index, entry] of some.entries()) {
      const reply = replies[(index + 1) * (before.length + 1) - 1];
      if (reply instanceof ReplyError && !elsewhere.includes(reply.prefix)) throw reply;
      entry.bytes = typeof reply === 'number' ? reply : 0;
    }
  }
  for (const some of runsWithin(entries, KEYS_A_BURST, () => 1)) await measure(some);
  const guessed = entries.filter(({ bytes }) => bytes > NEVER_SAMPLED_BYTES);
  const workOf = ({ bytes }: { bytes: number }): number =>
    Math.max(bytes, WALKED_BYTES / KEYS_A_BURST);
  for (const some of runsWithin(guessed, WALKED_BYTES, workOf)) await measure(some, 'SAMPLES', '0');
  return entries.map(({ bytes }) => bytes);
}
