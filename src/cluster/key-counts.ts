import { pairsOf } from '../collections/groups.js';
import { addTo } from '../collections/totals.js';
import type { ServerInfo } from '../topology/server-info.js';
import type { SlotSet } from '../topology/slots.js';
import type { Cluster } from './cluster.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { tryScript } from './read-script.js';
import { asList, asNumber } from '../connection/replies.js';

// One script call counts this many slots in about a millisecond of the server's time.
const SLOTS_A_CALL = 1024;

const COUNT_SCRIPT = `
local found = {}
for i = 1, #ARGV, 2 do
  for slot = tonumber(ARGV[i]), tonumber(ARGV[i + 1]) do
    local keys = redis.call('CLUSTER', 'COUNTKEYSINSLOT', slot)
    if keys > 0 then found[#found + 1] = slot; found[#found + 1] = keys end
  end
end
return found`;

/** The keys that a node holds in each of these slots, in all databases. Empty slots are left out. */
export async function countKeysBySlot(
  cluster: Cluster,
  id: string,
  { keysByDatabase }: ServerInfo,
  slots: SlotSet,
): Promise<Map<number, number>> {
  const counts = new Map<number, number>();
  for (const database of keysByDatabase.keys()) {
    const connection = cluster.connection(id, database);
    for (const [slot, keys] of await countInDatabase(connection, slots)) addTo(counts, slot, keys);
  }
  return counts;
}

/** The same for the one database that a connection has selected. */
export async function countInDatabase(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<[slot: number, keys: number][]> {
  const counts: [number, number][] = [];
  for (const piece of slots.chunks(SLOTS_A_CALL)) {
    const flat = await tryScript(connection, COUNT_SCRIPT, piece.ranges.flat());
    counts.push(
      ...(flat ? pairsOf(asList(flat).map(asNumber)) : await countByCommands(connection, piece)),
    );
  }
  return counts;
}

async function countByCommands(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<[number, number][]> {
  const list = [...slots];
  const replies = await connection.batch(list.map((slot) => ['CLUSTER', 'COUNTKEYSINSLOT', slot]));
  return list
    .map((slot, index): [number, number] => [slot, asNumber(replies[index])])
    .filter(([, keys]) => keys > 0);
}
