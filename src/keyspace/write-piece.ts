import type { Command } from '../connection/replies.js';
import type { StreamPiece } from './read-stream.js';
import type { Piece } from './read-value.js';

/** What every primary of a cluster can do. */
export interface Abilities {
  readonly fieldExpiry: boolean;
  /** Streams count what was added and read, as from Redis 7. */
  readonly streamCounters: boolean;
  /** Streams recognize a repeated message, as from Redis 8.6. */
  readonly idempotence: boolean;
}

/** The commands that add one piece of a value to a key. Streams have a writer of their own. */
export function pieceCommands(key: Buffer, piece: Exclude<Piece, StreamPiece>): Command[] {
  switch (piece.kind) {
    case 'string':
      return [['APPEND', key, piece.bytes]];
    case 'list':
      return [['RPUSH', key, ...piece.items]];
    case 'set':
      return [['SADD', key, ...piece.members]];
    case 'zset':
      return [['ZADD', key, ...piece.members.flatMap(([member, score]) => [text(score), member])]];
    case 'hash':
      return [
        ['HSET', key, ...piece.fields.flatMap(({ name, value }) => [name, value])],
        ...piece.fields.flatMap(({ name, expiresAt }): Command[] =>
          expiresAt === undefined ? [] : [['HPEXPIREAT', key, expiresAt, 'FIELDS', 1, name]],
        ),
      ];
  }
}

function text(score: number): string {
  if (Object.is(score, -0)) return '-0';
  return Number.isFinite(score) ? String(score) : score > 0 ? '+inf' : '-inf';
}
