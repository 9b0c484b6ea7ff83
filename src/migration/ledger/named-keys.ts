import { chunksOf } from '../../collections/groups.js';
import { sum } from '../../collections/totals.js';
import type { Cluster } from '../../cluster/cluster.js';
import { countKeysBySlot } from '../../cluster/key-counts.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { ReplyError } from '../../connection/node-errors.js';
import { asBytes, asList, asNumber, type Command, type Reply } from '../../connection/replies.js';
import type { ServerInfo } from '../../topology/server-info.js';
import type { SlotSet } from '../../topology/slots.js';

/** A key that a source held when its slot began to move. */
export interface NamedKey {
  readonly database: number;
  readonly slot: number;
  readonly key: Buffer;
  /** By `performance.now()`. */
  readonly expiresAt: number;
}

/** Keys that left a source together. */
export interface SentKeys {
  readonly database: number;
  readonly keys: readonly Buffer[];
}

/** A node, with the counters that were just read from it. */
export interface Holder {
  readonly cluster: Cluster;
  readonly id: string;
  readonly info: ServerInfo;
}

// A server answers a whole burst before it serves anyone else.
const KEYS_A_BURST = 1000;
// Keys written since the count must not crowd older ones out of a slot's list.
const SPARE_NAMES = 1000;
// Fewer absent keys than this can be chance.
const LEAST_PATTERN = 3;

/** The keys in each of these slots, in all databases. Empty slots are left out. */
export function countKeys(
  { cluster, id, info }: Holder,
  slots: SlotSet,
): Promise<Map<number, number>> {
  return countKeysBySlot(cluster, id, info, slots);
}

/** Names the keys of the counted slots: all of them or, past `most`, a like share of each slot. */
export async function nameKeys(
  { cluster, id, info }: Holder,
  counts: ReadonlyMap<number, number>,
  most: number,
): Promise<NamedKey[]> {
  const total = sum(counts.values());
  const share = Math.min(1, most / total);
  const spare = share === 1 ? SPARE_NAMES : 0;
  const quota = (slot: number): number => Math.ceil((counts.get(slot) ?? 0) * share) + spare;
  const stride = Math.ceil(counts.size / most);
  const slots = [...counts.keys()].filter((_, index) => index % stride === 0);
  const named: NamedKey[] = [];
  for (const database of info.keysByDatabase.keys()) {
    const connection = cluster.connection(id, database);
    const lists = await inBursts(
      connection,
      slots.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, quota(slot)]),
      Math.ceil((KEYS_A_BURST * slots.length) / (total * share)),
    );
    const keys = slots.flatMap((slot, index) =>
      asList(lists[index]).map((key) => ({ slot, key: asBytes(key) })),
    );
    const asked = performance.now();
    const ttls = await inBursts(
      connection,
      keys.map(({ key }) => ['PTTL', key]),
    );
    for (const [index, { slot, key }] of keys.entries()) {
      const ttl = asNumber(ttls[index]);
      // A key that is already gone counts as one that has expired.
      named.push({ database, slot, key, expiresAt: ttl === -1 ? Infinity : asked + ttl });
    }
  }
  return named;
}

/** Those of the keys that their slots' owner does not have. */
export async function absentKeys(
  { cluster, id }: Holder,
  keys: readonly NamedKey[],
): Promise<NamedKey[]> {
  const absent: NamedKey[][] = [];
  for (const database of new Set(keys.map((named) => named.database))) {
    const some = keys.filter((named) => named.database === database);
    const replies = await inBursts(
      cluster.connection(id, database),
      some.map(({ key }) => ['PTTL', key]),
    );
    absent.push(some.filter((_, index) => replies[index] === -2));
  }
  return absent.flat();
}

/**
 * The absent keys at the end of each burst, where most keys there are absent. A replica lacks the
 * last keys that its primary took, and clients' deletes do not pick out just those.
 */
export async function lostTogether(
  holder: Holder,
  groups: readonly (readonly NamedKey[])[],
): Promise<NamedKey[]> {
  const lost: NamedKey[] = [];
  for (const keys of groups) {
    const absent = await absentKeys(holder, keys);
    const fromEnd = new Map(keys.map((key, at) => [key, keys.length - at]));
    const first = absent.findIndex((key, at) => absent.length - at > (fromEnd.get(key) ?? 0) / 2);
    if (first >= 0 && absent.length - first >= LEAST_PATTERN) lost.push(...absent.slice(first));
  }
  return lost;
}

async function inBursts(
  connection: NodeConnection,
  commands: readonly Command[],
  size = KEYS_A_BURST,
): Promise<Reply[]> {
  const replies: Reply[] = [];
  for (const burst of chunksOf(commands, size)) {
    for (const reply of await connection.pipeline(burst)) {
      // A slot that an earlier run left open answers ASK for a key that is not there.
      if (reply instanceof ReplyError && reply.prefix !== 'ASK') throw reply;
      replies.push(reply instanceof ReplyError ? -2 : reply);
    }
  }
  return replies;
}
