import { readInfo } from '../cluster/reads.js';
import type { Session } from '../cluster/session.js';
import { failure } from '../errors/rct-error.js';
import type { ServerInfo } from '../topology/server-info.js';
import { nameOf, type ReachableNode } from '../topology/topology.js';
import { HEAD_BYTES, snapshotPointOf, type SnapshotPoint } from './rdb-head.js';
import { streamRdb } from './rdb-stream.js';

// A save is sent only when it has ended, so the second try cannot meet the same one.
const TRIES = 3;

/**
 * A snapshot that holds all that the shard's primary had written when it gave the INFO `floor`.
 * A server may answer SYNC with a save that began earlier, so the snapshot's own offset decides.
 */
export async function* streamFreshRdb(
  node: ReachableNode,
  floor: ServerInfo,
  { cluster, signal, emit }: Session,
): AsyncGenerator<Buffer> {
  for (let tried = 0; tried < TRIES; tried++) {
    const stream = streamRdb(cluster, node, signal);
    try {
      const head = await takeHead(stream);
      const point = snapshotPointOf(head);
      if (point && point.offset < floor.replicationOffset) continue;
      if (!point) {
        const message = `The snapshot of ${nameOf(node)} has no replication offset, so rct cannot check that it is recent.`;
        emit({ type: 'note', message });
      }
      yield head;
      yield* stream;
      if (!point || point.id === floor.replicationId) return;
      if (continues(floor, point, await readInfo(cluster.connection(node.id)))) return;
      break;
    } finally {
      await stream.return(undefined);
    }
  }
  throw failure(
    'stale-snapshot',
    `${nameOf(node)} gave no snapshot that is sure to hold every write from before this backup began. It may have restarted, or its shard may have failed over.`,
    'Run the same command again.',
  );
}

async function takeHead(stream: AsyncGenerator<Buffer, void>): Promise<Buffer> {
  let head = Buffer.alloc(0);
  while (head.length < HEAD_BYTES && !snapshotPointOf(head)) {
    const { done, value } = await stream.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  return head;
}

/** Whether a snapshot's history, which has another ID, includes that of the floor. */
function continues(floor: ServerInfo, { id }: SnapshotPoint, now: ServerInfo): boolean {
  // A primary takes a new ID when it gets its first replica, which a backup is.
  if (now.runId === floor.runId && !now.replicatesFrom && !now.forkedFrom) return true;
  if (id === undefined && now.replicationId === floor.replicationId) return true;
  const { forkedFrom } = now;
  return (
    forkedFrom !== undefined &&
    forkedFrom.id === floor.replicationId &&
    forkedFrom.offset > floor.replicationOffset
  );
}
