import { addTo } from '../collections/totals.js';
import type { SlotSet } from '../topology/slots.js';
import type { ReachableNode } from '../topology/topology.js';
import type { Cluster } from './cluster.js';
import type { NodeConnection } from './node-connection.js';
import { ConnectionError } from './node-errors.js';
import { asList, asNumber } from './replies.js';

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
  node: ReachableNode,
  slots: SlotSet,
): Promise<Map<number, number>> {
  const counts = new Map<number, number>();
  for (const database of node.report.info.keysByDatabase.keys()) {
    for (const [slot, keys] of await countInDatabase(
      cluster.connection(node.id, database),
      slots,
    )) {
      addTo(counts, slot, keys);
    }
  }
  return counts;
}

/** The same for the one database that a connection has selected. */
export async function countInDatabase(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<[slot: number, keys: number][]> {
  const pieces: SlotSet[] = [];
  for (let rest = slots; !rest.isEmpty; rest = rest.highest(rest.size - SLOTS_A_CALL)) {
    pieces.push(rest.lowest(SLOTS_A_CALL));
  }
  // Thousands of separate commands cost rct far more than the server, so a script is tried first.
  for (const evaluate of ['EVAL_RO', 'EVAL']) {
    try {
      return await countPieces(pieces, (piece) => countByScript(connection, evaluate, piece));
    } catch (error) {
      if (error instanceof ConnectionError) throw error;
    }
  }
  return countPieces(pieces, (piece) => countByCommands(connection, piece));
}

async function countPieces(
  pieces: readonly SlotSet[],
  countPiece: (piece: SlotSet) => Promise<[number, number][]>,
): Promise<[number, number][]> {
  const counts: [number, number][] = [];
  for (const piece of pieces) counts.push(...(await countPiece(piece)));
  return counts;
}

async function countByScript(
  connection: NodeConnection,
  evaluate: string,
  slots: SlotSet,
): Promise<[number, number][]> {
  const flat = asList(await connection.send([evaluate, COUNT_SCRIPT, 0, ...slots.ranges.flat()]));
  return Array.from({ length: flat.length / 2 }, (_, index) => [
    asNumber(flat[2 * index]),
    asNumber(flat[2 * index + 1]),
  ]);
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
