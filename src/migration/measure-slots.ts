import { sum } from '../collections/totals.js';
import type { Cluster } from '../cluster/cluster.js';
import { tryScript } from '../cluster/read-script.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { asBytes, asList, asNumber, type Command, type Reply } from '../connection/replies.js';
import { allEnded } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { measureKeys, WALKED_BYTES } from '../keyspace/key-sizes.js';
import { keyMemory } from '../topology/memory.js';
import { isInSync, type ClusterNode, type ReachableNode } from '../topology/topology.js';

export type SlotCounts = readonly (readonly [slot: number, keys: number])[];

interface Site {
  readonly cluster: Cluster;
  readonly owner: ReachableNode;
  readonly replicas: readonly ClusterNode[];
  readonly database: number;
}

// Past this, one slot would hold a script, and so the server, for too long.
const MOST_KEYS_A_SCRIPT = 10_000;
// Less work than this is over before a replica could be of help.
const LEAST_SHARED_GROUPS = 16;
// A replica that takes much less memory than its primary encodes the keys otherwise, or lacks some.
const LEAST_REPLICA_MEMORY = 0.9;
const IMPATIENT = { timeoutMs: 1000, connectTimeoutMs: 1000 };

// For each slot: the keys measured, their bytes, and the size and name of the largest. It leaves
// out the slots that it does not finish within its budget.
const MEASURE_SCRIPT = `
local call, result, budget = redis.call, {}, ${WALKED_BYTES}
for i = 2, #ARGV do
  local keys = call('CLUSTER', 'GETKEYSINSLOT', ARGV[i], ARGV[1])
  local total, largest, name = 0, 0, ''
  for k = 1, #keys do
    local key = keys[k]
    if total > budget then return result end
    local bytes = call('MEMORY', 'USAGE', key, 'SAMPLES', '0') or 0
    total = total + bytes
    if bytes > largest then largest, name = bytes, key end
  end
  result[i - 1], budget = {#keys, total, largest, name}, budget - total
end
return result`;

/**
 * Measures up to `limit` keys of each slot, a group at a time. A server has one thread, so the
 * replicas take a share. The owner measures whatever a replica fails at, or has too few keys for.
 */
export async function measureGroups(
  { cluster, owner, replicas, database }: Site,
  groups: readonly SlotCounts[],
  limit: number,
  onRows: (group: SlotCounts, rows: readonly Reply[]) => void,
): Promise<void> {
  const rest = groups.toReversed();
  async function work(replica?: NodeConnection): Promise<void> {
    for (let group = rest.pop(); group; group = rest.pop()) {
      const rows = replica && (await measureCopies(replica, group, limit));
      const primary = cluster.connection(owner.id, database);
      onRows(group, rows ?? (await measureSlots(primary, group, limit)));
      if (replica && !rows) return;
    }
  }
  const setup: Command[] = database === 0 ? [['READONLY']] : [['READONLY'], ['SELECT', database]];
  const leastMemory = LEAST_REPLICA_MEMORY * keyMemory(owner.report.info);
  const links = (groups.length < LEAST_SHARED_GROUPS ? [] : replicas)
    .filter(isInSync)
    .filter(({ report }) => report && keyMemory(report.info) >= leastMemory)
    .map(({ id }) => cluster.connect(id, setup, IMPATIENT));
  await allEnded([work(), ...links.map((link) => work(link).finally(() => link.close()))]);
}

async function measureCopies(
  replica: NodeConnection,
  counts: SlotCounts,
  limit: number,
): Promise<Reply[] | undefined> {
  try {
    const rows = await measureSlots(replica, counts, limit);
    const measured = rows.map((row) => asNumber(asList(row)[0]));
    const hasAll = counts.every(([, keys], at) => (measured[at] ?? 0) >= Math.min(keys, limit));
    return hasAll ? rows : undefined;
  } catch (error) {
    if (error instanceof RctError) return undefined;
    throw error;
  }
}

/** The script's row for each slot. Plain commands measure the slots that a script cannot. */
async function measureSlots(
  link: NodeConnection,
  counts: SlotCounts,
  limit: number,
): Promise<Reply[]> {
  const isCrowded = counts.some(([, keys]) => Math.min(keys, limit) > MOST_KEYS_A_SCRIPT);
  const rows: Reply[] = [];
  while (rows.length < counts.length) {
    const rest = counts.slice(rows.length).map(([slot]) => slot);
    const reply = isCrowded ? undefined : await tryScript(link, MEASURE_SCRIPT, [limit, ...rest]);
    const finished = reply ? asList(reply) : [];
    const byCommands = finished.length > 0 ? [] : reply ? rest.slice(0, 1) : rest;
    rows.push(...finished, ...(await measureByCommands(link, byCommands, limit)));
  }
  return rows;
}

async function measureByCommands(
  link: NodeConnection,
  slots: readonly number[],
  limit: number,
): Promise<Reply[]> {
  const replies = await link.batch(slots.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, limit]));
  const lists = replies.map((list) => asList(list).map(asBytes));
  const allSizes = await measureKeys(link, lists.flat());
  return lists.map((keys) => {
    const sizes = allSizes.splice(0, keys.length);
    const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
    return [keys.length, sum(sizes), largest, keys[sizes.indexOf(largest)] ?? Buffer.of()];
  });
}
