import type { SlotSet } from '../topology/slots.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { tryScript } from './read-script.js';
import { asNumber, type Command } from '../connection/replies.js';

const SCRIPT = `
local keys = redis.call('DBSIZE')
for i = 1, #ARGV, 2 do
  for slot = tonumber(ARGV[i]), tonumber(ARGV[i + 1]) do
    keys = keys - redis.call('CLUSTER', 'COUNTKEYSINSLOT', slot)
  end
end
return keys`;

/**
 * How many keys of the selected database lie outside these slots, counted at one instant. Undefined
 * where the user may run neither a script nor a transaction.
 *
 * Redis 8.4 and later count no keys in a slot that the node neither owns nor imports, so this
 * difference is the only trace of such keys there.
 */
export async function countStrandedKeys(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<number | undefined> {
  const stranded = await tryScript(connection, SCRIPT, slots.ranges.flat());
  if (stranded !== undefined) return asNumber(stranded);
  // A MULTI that was allowed without its EXEC would swallow every later command.
  const [refusal] = await connection.pipeline([['EXEC']]);
  if (refusal instanceof ReplyError && refusal.why !== 'no-transaction') return undefined;
  const counts = Array.from(slots, (slot): Command => ['CLUSTER', 'COUNTKEYSINSLOT', slot]);
  const replies = (await connection.pipeline([['MULTI'], ['DBSIZE'], ...counts, ['EXEC']])).at(-1);
  if (!Array.isArray(replies)) return undefined;
  return replies.map(asNumber).reduce((rest, keys) => rest - keys);
}
