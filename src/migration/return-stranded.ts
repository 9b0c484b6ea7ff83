import { chunksOf, runsWithin } from '../collections/groups.js';
import { sum, sumOf } from '../collections/totals.js';
import type { Cluster } from '../cluster/cluster.js';
import { countKeysBySlot } from '../cluster/key-counts.js';
import { measureKeys } from '../keyspace/key-sizes.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { databasesInUse } from '../cluster/reads.js';
import { asBytes, asList, asNumber, type Command } from '../connection/replies.js';
import { allEnded, Pending, throwIfStopped } from '../connection/wait.js';
import { replicatesMarks } from '../topology/server-traits.js';
import { SlotSet } from '../topology/slots.js';
import { replicasOf, type ReachableNode } from '../topology/topology.js';
import { BrieflyImporting } from './briefly-importing.js';
import type { MoveContext, WatchContext } from './context.js';
import { EndsWatch } from './ends-watch.js';
import type { Ends } from './ends.js';
import { requireMovableKeys } from './key-by-key/key-limit.js';
import { SlotMarker } from './key-by-key/slot-marks.js';
import { KeyCarrier } from './key-carrier.js';
import { findStrandedKeys } from './find-stranded.js';

const LISTED_KEYS = 100;
const SLOTS_AT_ONCE = 16;
const LOAD_BYTES = 1024 * 1024;
const PEEKED_SLOTS = 512;

/** Those of these slots, which are not its own, in which a primary holds keys. */
export async function findStrandedSlots(
  cluster: Cluster,
  node: ReachableNode,
  slots: SlotSet,
): Promise<SlotSet | Pending> {
  const counts = await countKeysBySlot(cluster, node.id, node.report.info, slots);
  if (counts.size > 0) return SlotSet.of(counts.keys());
  const unlocated = await findStrandedKeys(cluster, node, slots);
  if (!unlocated) return SlotSet.none;
  // What an atomic migration left behind is out of date, and must not come back to life.
  if (unlocated.trimming)
    return new Pending(unlocated.description, { progress: { gone: -unlocated.keys } });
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
 *
 * If the owner still has a slot marked MIGRATING, a move is being called off. The owner takes no
 * key there until the mark is gone, and from then on its clients miss the keys that are still away.
 * So each such slot is closed on its own, at the last moment, and opened again if its keys are stuck.
 * The holder closes it to clients with the first MIGRATE. A client that was redirected just before
 * would otherwise write a key there that has gone back, and the older copy would stay.
 */
export async function returnStrandedKeys(
  ends: Ends,
  slots: SlotSet,
  context: WatchContext & Pick<MoveContext, 'rescue' | 'rate' | 'signal'>,
): Promise<number> {
  const { topology, source, target } = ends;
  const { cluster, rescue, options } = context;
  const atHolder = new SlotMarker(cluster, topology, source);
  const atOwner = new SlotMarker(cluster, topology, target);
  // Clients will not see the holder's copies again, so its replicas may lag.
  const leftBehind = new Set([
    ...context.leftBehind,
    ...replicasOf(topology, source).map(({ id }) => id),
  ]);
  const watch = new EndsWatch(ends, { ...context, leftBehind });
  const listed = Math.min(LISTED_KEYS, options.batch);
  let open = slots.intersect(SlotSet.of(target.migrating.keys()));
  let closing = SlotSet.none;
  const from = replicatesMarks(source) ? target.id : source.id;
  const atSource = (database: number): NodeConnection => {
    const [connection, [slot]] = [cluster.connection(source.id, database), closing];
    return slot === undefined
      ? connection
      : new BrieflyImporting(cluster, connection, { slot, from });
  };
  const timeoutMs = options.migrateTimeoutMs;
  const carrier = new KeyCarrier(cluster, source, target, { rescue, timeoutMs, atSource });

  async function sendSome(group: SlotSet, database: number): Promise<number> {
    const connection = atSource(database);
    const lists = await allEnded([...group].map((slot) => listKeys(connection, slot, listed)));
    const sized = lists.flat().map((key) => ({ ...key, database }));
    if (sized.length > 0) {
      requireMovableKeys(ends, sized);
      // An owner that evicts would drop keys to take these, and say OK.
      await watch.look();
      watch.requireRoom(sumOf(sized, ({ bytes }) => bytes));
      if (closing.isEmpty) await context.rate.take(sized.length);
    }
    if (closing.isEmpty && group.overlaps(open)) await atOwner.mark((closing = group), 'STABLE');
    const loads = lists.flatMap((list) => [...runsWithin(list, LOAD_BYTES, ({ bytes }) => bytes)]);
    const moved = loads.map((load) =>
      carrier.carry(
        database,
        load.map(({ key }) => key),
        'target',
      ),
    );
    return sum(await allEnded(moved));
  }

  let sent = 0;
  try {
    await watch.confirm();
    const importing = open.intersect(SlotSet.of(source.importing.keys()));
    // A stalled replica fails each SETSLOT on Valkey. That must show before the owner closes a slot.
    const trial = replicatesMarks(source) ? importing.lowest(1) : SlotSet.none;
    await atHolder.mark(slots.minus(importing).plus(trial), 'IMPORTING', from);
    const databases = new Set([0, ...(await databasesInUse(cluster.connection(source.id)))]);
    for (const group of [...open.chunks(1), ...slots.minus(open).chunks(SLOTS_AT_ONCE)]) {
      for (const database of databases) {
        // Without headway, the caller's deadline has to decide.
        for (let moved = 1; moved > 0; sent += moved) {
          if (closing.isEmpty) throwIfStopped(context.signal);
          moved = await sendSome(group, database);
          if (moved > 0) await watch.confirm();
        }
      }
      [open, closing] = [open.minus(group), SlotSet.none];
    }
  } finally {
    watch.close();
    await allEnded([
      atHolder.mark(closing, 'IMPORTING', target.id),
      atOwner.mark(closing, 'MIGRATING', source.id),
      atHolder.mark(slots.minus(open), 'STABLE'),
    ]).finally(() => [atOwner, atHolder].forEach((marker) => marker.close()));
  }
  return sent;
}

interface StrandedKey {
  readonly key: Buffer;
  readonly bytes: number;
}

async function listKeys(
  connection: NodeConnection,
  slot: number,
  most: number,
): Promise<StrandedKey[]> {
  const keys = asList(await connection.call('CLUSTER', 'GETKEYSINSLOT', slot, most)).map(asBytes);
  const sizes = await measureKeys(connection, keys, { asking: true });
  return keys.map((key, index) => ({ key, bytes: sizes[index] ?? 0 }));
}
