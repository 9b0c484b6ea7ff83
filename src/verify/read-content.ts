import { addTo, sumOf } from '../collections/totals.js';
import { ReplyError } from '../connection/node-errors.js';
import { serverTime } from '../cluster/reads.js';
import { failure, type RctError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count, listOf, printable } from '../text/wording.js';
import { digestKeys } from '../keyspace/digest-keys.js';
import type { Digested, DigestVersion } from '../keyspace/key-digest.js';
import { ReplyRoom } from '../keyspace/reply-room.js';
import { openSlotsOf } from '../topology/ownership.js';
import {
  entryAddress,
  isReachable,
  ownersOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import type { Fingerprint } from './fingerprint.js';

export interface ContentRead {
  readonly keys: number;
  /** The latest of the primaries' clocks at the end. */
  readonly readAt: number;
}

const KEYS_A_REPORT = 1024;

/** Reads every key of every database into a fingerprint, from all primaries at once. */
export async function readContent(
  session: Session,
  topology: Topology,
  fingerprint: Fingerprint,
  version: DigestVersion,
): Promise<ContentRead> {
  const { cluster } = session;
  const owners = ownersOf(topology).filter(isReachable);
  const total = sumOf(owners, (node) => node.report.info.keys);
  const opaque = new Map<string, number>();
  let [keys, stranded] = [0, 0];
  const failed = new AbortController();
  const listeners = {
    signal: AbortSignal.any([session.signal, failed.signal]),
    emit(digested: Digested): void {
      fingerprint.add(digested);
      if (digested.kind === 'key' && ++keys % KEYS_A_REPORT === 0) {
        session.emit({ type: 'progress', done: keys, total: Math.max(keys, total), unit: 'key' });
      }
    },
    onStranded: (amount: number) => void (stranded += amount),
    onOpaque: (type: string) => addTo(opaque, type, 1),
  };
  const readNode = async ({ id, slots, report }: ReachableNode): Promise<void> => {
    const room = new ReplyRoom(cluster.connection(id), report.info, report.settings);
    for (const database of report.info.keysByDatabase.keys()) {
      // A reply that is too large costs its connection, so this is not the shared one.
      const connection = cluster.connect(id, database === 0 ? [] : [['SELECT', database]]);
      room.requireEnough().cover(connection);
      await room
        .around(() => digestKeys({ connection, database, slots, version, ...listeners }))
        .finally(() => connection.close());
    }
  };

  session.emit({ type: 'task', title: `Read ${count(total, 'key')}` });
  // Every reader has stopped before the caller clears away the fingerprint's files.
  await Promise.all(owners.map((node) => readNode(node).catch((e: unknown) => failed.abort(e))));
  if (failed.signal.aborted) {
    const error: unknown = failed.signal.reason;
    const isRedirect = error instanceof ReplyError && ['MOVED', 'ASK'].includes(error.prefix);
    throw isRedirect ? layoutChanged() : error;
  }
  const clocks = await Promise.all(owners.map(({ id }) => serverTime(cluster.connection(id))));
  const after = await cluster.observe();
  if (!owners.every((node) => isUnmoved(node, after))) throw layoutChanged();

  if (stranded > 0) {
    const message = run(
      `Left out ${count(stranded, 'key')} that no client can reach, on nodes that do not own their slots. For details`,
      'check',
      entryAddress(topology),
    );
    session.emit({ type: 'warning', message });
  }
  if (opaque.size > 0) {
    const types = [...opaque].map(
      ([type, amount]) => `${count(amount, 'key')} of ${printable(type)}`,
    );
    const message = `Read ${listOf(types)} with DUMP, whose bytes can differ for the same value.`;
    session.emit({ type: 'note', message });
  }
  return { keys, readAt: Math.max(...clocks) };
}

// A slot that left and came back shows in the epoch, and a restart in the run ID.
function isUnmoved(node: ReachableNode, after: Topology): boolean {
  const now = after.byId.get(node.id);
  return (
    now?.report?.info.runId === node.report.info.runId &&
    now?.configEpoch === node.configEpoch &&
    now.slots.equals(node.slots) &&
    openSlotsOf(now).equals(openSlotsOf(node))
  );
}

function layoutChanged(): RctError {
  return failure(
    'layout-changed',
    'Slots moved or a primary changed while the keys were read, so some may have been missed.',
    'Run the command again when no other operation is running.',
  );
}
