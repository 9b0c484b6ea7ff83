import type { SlotSet } from '../topology/slots.js';
import type { NodeConnection } from './node-connection.js';
import { ReplyError } from './node-errors.js';
import { tryScript } from './read-script.js';
import { asNumber, type Command } from './replies.js';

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
export async function countKeysOutside(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<number | undefined> {
  const outside = await tryScript(connection, SCRIPT, slots.ranges.flat());
  if (outside !== undefined) return asNumber(outside);
  // A MULTI that was allowed without its EXEC would swallow every later command.
  const [refusal] = await connection.pipeline([['EXEC']]);
  if (refusal instanceof ReplyError && !refusal.reply.includes('without MULTI')) return undefined;
  const counts = Array.from(slots, (slot): Command => ['CLUSTER', 'COUNTKEYSINSLOT', slot]);
  const replies = (await connection.pipeline([['MULTI'], ['DBSIZE'], ...counts, ['EXEC']])).at(-1);
  if (!Array.isArray(replies)) return undefined;
  return replies.map(asNumber).reduce((rest, keys) => rest - keys);
}
