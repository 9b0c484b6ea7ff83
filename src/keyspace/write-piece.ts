import type { Command } from '../connection/replies.js';
import type { StreamPiece } from './read-stream.js';
import type { Piece } from './read-value.js';

/** What every primary of a cluster can do. */
export interface Abilities {
  readonly fieldExpiry: boolean;
  /** Streams count what was added and read, as from Redis 7. */
  readonly streamCounters: boolean;
}

/** The commands that add one piece of a value to a key. */
export function pieceCommands(key: Buffer, piece: Piece, abilities: Abilities): Command[] {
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
    default:
      return streamCommands(key, piece, abilities.streamCounters);
  }
}

function streamCommands(key: Buffer, piece: StreamPiece, counters: boolean): Command[] {
  switch (piece.kind) {
    case 'stream-entries':
      return piece.entries.map(({ id, fields }) => ['XADD', key, id, ...fields]);
    case 'stream-state': {
      const { lastId, entriesAdded, maxDeletedId } = piece;
      const known = counters && entriesAdded !== undefined && maxDeletedId !== undefined;
      const more = known ? ['ENTRIESADDED', entriesAdded, 'MAXDELETEDID', maxDeletedId] : [];
      return [
        // Only a group can bring a stream with no entries into being.
        ['XGROUP', 'CREATE', key, 'rct', 0, 'MKSTREAM'],
        ['XGROUP', 'DESTROY', key, 'rct'],
        ['XSETID', key, lastId, ...more],
      ];
    }
    case 'stream-group': {
      const { group, lastDeliveredId, entriesRead, consumers } = piece;
      const more = counters && entriesRead !== undefined ? ['ENTRIESREAD', entriesRead] : [];
      return [
        ['XGROUP', 'CREATE', key, group, lastDeliveredId, ...more],
        // Redis 6.0 makes a consumer only when it reads, here its own empty history.
        ...consumers.map((consumer): Command =>
          counters
            ? ['XGROUP', 'CREATECONSUMER', key, group, consumer]
            : ['XREADGROUP', 'GROUP', group, consumer, 'STREAMS', key, 0],
        ),
      ];
    }
    case 'stream-pending':
      return piece.pending.map(({ id, consumer, idleMs, deliveries }) => [
        'XCLAIM',
        ...[key, piece.group, consumer, 0, id],
        ...['IDLE', idleMs, 'RETRYCOUNT', deliveries, 'FORCE', 'JUSTID'],
      ]);
  }
}

function text(score: number): string {
  if (Object.is(score, -0)) return '-0';
  return Number.isFinite(score) ? String(score) : score > 0 ? '+inf' : '-inf';
}
