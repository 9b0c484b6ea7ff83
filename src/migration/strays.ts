import { chunksOf, runsWithin } from '../collections/groups.js';
import { sum, sumOf } from '../collections/totals.js';
import type { Cluster } from '../connection/cluster.js';
import { countKeysBySlot } from '../connection/key-counts.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { databasesInUse, readInfo } from '../connection/reads.js';
import { asBytes, asList, asNumber, type Command } from '../connection/replies.js';
import { allEnded, Pending, throwIfStopped } from '../connection/wait.js';
import { replicatesMarks } from '../topology/server-traits.js';
import { SlotSet } from '../topology/slots.js';
import { topologyOf, type ReachableNode } from '../topology/topology.js';
import type { Ends } from './ends.js';
import { requireMovableKeys } from './key-by-key/key-limit.js';
import { SlotMarker } from './key-by-key/slot-marks.js';
import { KeyCarrier } from './key-carrier.js';
import { findLeftovers } from './leftovers.js';
import type { MoveOptions } from './options.js';
import type { RateLimit } from './rate-limit.js';
import type { RescueFile } from './rescue-file.js';
import { requireRoom } from './room.js';

const LISTED_KEYS = 100;
const SLOTS_AT_ONCE = 16;
const LOAD_BYTES = 1024 * 1024;
const PEEKED_SLOTS = 512;

interface Homecoming extends Pick<MoveOptions, 'batch' | 'migrateTimeoutMs'> {
  readonly rescue: RescueFile;
  readonly rate: RateLimit;
  readonly signal: AbortSignal;
}

/** Those of these slots, which are not its own, in which a primary holds keys. */
export async function findStrays(
  cluster: Cluster,
  node: ReachableNode,
  slots: SlotSet,
): Promise<SlotSet | Pending> {
  const counts = await countKeysBySlot(cluster, node.id, node.report.info, slots);
  if (counts.size > 0) return SlotSet.of(counts.keys());
  const hidden = await findLeftovers(cluster, node, slots);
  if (!hidden) return SlotSet.none;
  // What an atomic migration left behind is out of date, and must not come back to life.
  if (hidden.trimming) return new Pending(hidden.description, { progress: { gone: -hidden.keys } });
  // Redis 8.4 and later count only in a slot that is marked, so each is marked for an instant.
  const found: number[] = [];
  for (const some of chunksOf([...slots], PEEKED_SLOTS)) {
    const replies = await cluster.connection(node.id).batch(
      some.flatMap((slot): Command[] => [
        ['CLUSTER', 'SETSLOT', slot, 'IMPORTING', node.id],
        ['CLUSTER', 'COUNTKEYSINSLOT', slot],
        ['CLUSTER', 'SETSLOT', slot, 'STABLE'],
      ]),
    );
    found.push(...some.filter((_, index) => asNumber(replies[3 * index + 1]) > 0));
  }
  return SlotSet.of(found);
}

/**
 * Sends the source's keys in these slots to the target, which owns them, and gives their number.
 * Where the owner has a key too, its copy stays, because that is the one that clients see.
 *
 * A node gives access to keys in another's slot only while it imports that slot, which sends no
 * client to it. It imports from itself, so that a mark left by a crash is not taken for a move.
 * Valkey forbids that: there the next run moves such slots to this node, and loses no key either.
 */
export async function sendHome(
  cluster: Cluster,
  ends: Ends,
  slots: SlotSet,
  options: Homecoming,
): Promise<number> {
  const { topology, source, target } = ends;
  const { rescue, migrateTimeoutMs: timeoutMs } = options;
  const carrier = new KeyCarrier(cluster, source, target, { rescue, timeoutMs });
  const marker = new SlotMarker(cluster, topology, source);
  const listed = Math.min(LISTED_KEYS, options.batch);
  let sent = 0;
  try {
    await marker.mark(slots, 'IMPORTING', replicatesMarks(source) ? target.id : source.id);
    for (const database of await databasesInUse(cluster.connection(source.id))) {
      const connection = cluster.connection(source.id, database);
      for (const queue = [...slots]; queue.length > 0;) {
        throwIfStopped(options.signal);
        const group = queue.splice(0, SLOTS_AT_ONCE);
        const lists = await allEnded(group.map((slot) => listKeys(connection, slot, listed)));
        const sized = lists.flat().map((key) => ({ ...key, database }));
        requireMovableKeys(ends, sized);
        await requireRoomNow(
          cluster,
          ends,
          sumOf(sized, ({ bytes }) => bytes),
        );
        await options.rate.take(sized.length);
        const loads = lists.flatMap((list) => [
          ...runsWithin(list, LOAD_BYTES, ({ bytes }) => bytes),
        ]);
        const moved = await allEnded(
          loads.map((load) =>
            carrier.carry(
              database,
              load.map(({ key }) => key),
              'target',
            ),
          ),
        );
        sent += sum(moved);
        // Without headway, the caller's deadline has to decide.
        if (moved.some(Boolean)) queue.push(...group.filter((_, i) => lists[i]?.length === listed));
      }
    }
  } finally {
    await marker.mark(slots, 'STABLE').finally(() => marker.close());
  }
  return sent;
}

interface Stray {
  readonly key: Buffer;
  readonly bytes: number;
}

async function listKeys(connection: NodeConnection, slot: number, most: number): Promise<Stray[]> {
  const keys = asList(await connection.call('CLUSTER', 'GETKEYSINSLOT', slot, most)).map(asBytes);
  const sizes = await connection.batch(
    keys.flatMap((key): Command[] => [['ASKING'], ['MEMORY', 'USAGE', key]]),
  );
  return keys.map((key, index) => ({ key, bytes: asNumber(sizes[2 * index + 1] ?? 0) }));
}

/** An owner that evicts would drop keys to take these, and say OK. */
async function requireRoomNow(cluster: Cluster, { target }: Ends, bytes: number): Promise<void> {
  if (bytes === 0) return;
  const info = await readInfo(cluster.connection(target.id), 'memory');
  const alone = topologyOf([{ ...target, report: { ...target.report, info } }], target.id);
  requireRoom(alone, new Map([[target.id, bytes]]));
}
