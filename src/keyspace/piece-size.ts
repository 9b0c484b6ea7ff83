import { sumOf } from '../collections/totals.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { asList, type Reply } from '../connection/replies.js';
import { roomOf } from './reply-room.js';

const BYTES_A_PIECE = 1024 * 1024;
const FIRST_COUNT = 16;
const MOST_ELEMENTS = 1024;
const GROWTH = 8;

/** How many elements to ask for next, so that a piece of large elements stays near `bytes`. */
export class PieceSize {
  count: number;

  constructor(
    private readonly most = MOST_ELEMENTS,
    readonly bytes = BYTES_A_PIECE,
  ) {
    this.count = Math.min(FIRST_COUNT, most);
  }

  /** Learns from a reply, and gives its elements. */
  measure(reply: Reply): Reply[] {
    const fitting = Math.floor((this.count * this.bytes) / Math.max(1, bytesOf(reply)));
    this.count = Math.max(1, Math.min(fitting, this.count * GROWTH, this.most));
    return asList(reply);
  }
}

/** Reads a value's pieces within the room that its server has for replies. */
export async function* withinRoom<T>(
  connection: NodeConnection,
  { key, type, count = MOST_ELEMENTS }: { key: Buffer; type: string; count?: number },
  read: (size: PieceSize) => AsyncGenerator<T>,
): AsyncGenerator<T> {
  const room = roomOf(connection);
  const most = type === 'string' ? count : await room.mostElements(connection, key);
  const pieces = read(
    new PieceSize(Math.min(count, most), Math.min(BYTES_A_PIECE, room.callBytes)),
  );
  for (;;) {
    const next = await room.inTurn(() => pieces.next());
    if (next.done) return;
    yield next.value;
  }
}

function bytesOf(reply: Reply): number {
  if (Array.isArray(reply)) return sumOf(reply, bytesOf);
  return Buffer.isBuffer(reply) ? reply.length : 0;
}
