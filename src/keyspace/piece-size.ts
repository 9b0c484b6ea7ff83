import { sumOf } from '../collections/totals.js';
import { asList, type Reply } from '../connection/replies.js';

export const BYTES_A_PIECE = 1024 * 1024;
const FIRST_COUNT = 16;
const MOST_ELEMENTS = 1024;
const GROWTH = 8;

/** How many elements to ask for next, so that a piece of large elements stays near a megabyte. */
export class PieceSize {
  count: number;

  constructor(private readonly most = MOST_ELEMENTS) {
    this.count = Math.min(FIRST_COUNT, most);
  }

  /** Learns from a reply, and gives its elements. */
  measure(reply: Reply): Reply[] {
    const fitting = Math.floor((this.count * BYTES_A_PIECE) / Math.max(1, bytesOf(reply)));
    this.count = Math.max(1, Math.min(fitting, this.count * GROWTH, this.most));
    return asList(reply);
  }
}

function bytesOf(reply: Reply): number {
  if (Array.isArray(reply)) return sumOf(reply, bytesOf);
  return Buffer.isBuffer(reply) ? reply.length : 0;
}
