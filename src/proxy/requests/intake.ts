import { LIMITS, SMALL_BYTES } from '../limits.js';
import type { Replies } from './replies.js';
import type { Arrival, Request } from './request.js';

// Asking again for less would save nothing.
const PUT_OFF_BYTES = 4096;

/**
 * Takes a piece of a reply, without letting replies fill the memory. A shared link must be read on,
 * whatever one client does. So a read that finds no room is dropped, and made again on a link of
 * the client's own, which is read only as fast as the client reads.
 */
export function takePiece(
  request: Request,
  arrival: Arrival,
  piece: Buffer,
  replies: Replies,
  isFollowedByWrite: boolean,
): void {
  const { place, isBorrowed } = request;
  arrival.bytes += piece.length;
  if (arrival.fate === 'streamed' && place) {
    replies.stream(place, piece);
    return;
  }
  if (arrival.fate !== 'kept') return;
  arrival.pieces.push(piece);
  arrival.keptBytes += piece.length;
  replies.keep(piece.length);
  if (arrival.bytes < PUT_OFF_BYTES) return;
  const isLarge = arrival.bytes > SMALL_BYTES;
  const isFull = isLarge && replies.isOver(LIMITS.replyBytes);
  if (isLarge && isBorrowed && arrival.innerCount === 0 && place && replies.isFirst(place)) {
    arrival.fate = 'streamed';
    for (const kept of arrival.pieces) replies.stream(place, kept);
  } else if (!request.writes && !isBorrowed) {
    if (isFull || (replies.isOverAllowance && !isFollowedByWrite)) arrival.fate = 'put-off';
  } else if (isFull) arrival.fate = 'too-large';
  if (arrival.fate !== 'kept') release(arrival, replies);
}

export function release(arrival: Arrival, replies: Replies): void {
  replies.keep(-arrival.keptBytes);
  arrival.keptBytes = 0;
  arrival.pieces = [];
}

export function wholeOf({ pieces }: Arrival): Buffer {
  return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
}
