import type { NodeConnection } from '../connection/node-connection.js';
import { asBytes, asList, asMap, asNumber, asText, type Reply } from '../connection/replies.js';
import type { PieceSize } from './piece-size.js';

/** A counter of the server, which has 64 bits. */
type Counter = number | bigint;

/** How a stream of Redis 8.6 recognizes a repeated message. */
export interface Idempotence {
  readonly seconds: number;
  readonly maxSize: number;
  /** How many messages it remembers. Only DUMP shows which they are. */
  readonly tracked: number;
}

export interface StreamEntry {
  readonly id: string;
  /** Names and values in turn. */
  readonly fields: readonly Buffer[];
}

/** An entry that a consumer was given and has not acknowledged. */
export interface PendingEntry {
  readonly id: string;
  readonly consumer: Buffer;
  readonly idleMs: number;
  readonly deliveries: Counter;
}

/** They come in this order: all entries, the state, then each group followed by its pending. */
export type StreamPiece =
  | { readonly kind: 'stream-entries'; readonly entries: readonly StreamEntry[] }
  | {
      readonly kind: 'stream-state';
      readonly lastId: string;
      /** These two and `entriesRead` are unknown to Redis 6. */
      readonly entriesAdded?: Counter;
      readonly maxDeletedId?: string;
      readonly idempotence?: Idempotence;
    }
  | {
      readonly kind: 'stream-group';
      readonly group: Buffer;
      readonly lastDeliveredId: string;
      readonly entriesRead?: Counter;
      readonly consumers: readonly Buffer[];
    }
  | {
      readonly kind: 'stream-pending';
      readonly group: Buffer;
      readonly pending: readonly PendingEntry[];
    };

export async function* readStream(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<StreamPiece> {
  for await (const rows of pagesById(size, (from, count) =>
    connection.call('XRANGE', key, from, '+', 'COUNT', count),
  )) {
    const entries = rows.map(([id, fields]) => ({
      id: asText(id),
      fields: asList(fields).map(asBytes),
    }));
    yield { kind: 'stream-entries', entries };
  }
  const state = asMap(await connection.call('XINFO', 'STREAM', key));
  yield {
    kind: 'stream-state',
    lastId: asText(state.get('last-generated-id')),
    entriesAdded: optional(state.get('entries-added'), asCounter),
    maxDeletedId: optional(state.get('max-deleted-entry-id'), asText),
    idempotence: idempotenceIn(state),
  };
  yield* readGroups(connection, key, size);
}

export async function* readGroups(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<StreamPiece> {
  const groups = asList(await connection.call('XINFO', 'GROUPS', key));
  for (const group of groups) yield* readGroup(connection, key, asMap(group), size);
}

/** From the reply to XINFO STREAM. */
export function idempotenceIn(info: ReadonlyMap<string, Reply>): Idempotence | undefined {
  return optional(info.get('idmp-duration'), (seconds) => ({
    seconds: asNumber(seconds),
    maxSize: asNumber(info.get('idmp-maxsize')),
    tracked: asNumber(info.get('iids-tracked')),
  }));
}

async function* readGroup(
  connection: NodeConnection,
  key: Buffer,
  info: ReadonlyMap<string, Reply>,
  size: PieceSize,
): AsyncGenerator<StreamPiece> {
  const group = asBytes(info.get('name'));
  const consumers = asList(await connection.call('XINFO', 'CONSUMERS', key, group));
  yield {
    kind: 'stream-group',
    group,
    lastDeliveredId: asText(info.get('last-delivered-id')),
    entriesRead: optional(info.get('entries-read'), asCounter),
    consumers: consumers.map((consumer) => asBytes(asMap(consumer).get('name'))),
  };
  for await (const rows of pagesById(size, (from, count) =>
    connection.call('XPENDING', key, group, from, '+', count),
  )) {
    const pending = rows.map(([id, consumer, idleMs, deliveries]) => ({
      id: asText(id),
      consumer: asBytes(consumer),
      idleMs: asNumber(idleMs),
      deliveries: asCounter(deliveries),
    }));
    yield { kind: 'stream-pending', group, pending };
  }
}

/** Pages of rows that each begin with an entry ID. */
async function* pagesById(
  size: PieceSize,
  pageFrom: (id: string, count: number) => Promise<Reply>,
): AsyncGenerator<Reply[][]> {
  for (let from: string | undefined = '-'; from !== undefined;) {
    const { count } = size;
    const rows: Reply[][] = size.measure(await pageFrom(from, count)).map(asList);
    if (rows.length > 0) yield rows;
    from = rows.length < count ? undefined : idAfter(asText(rows.at(-1)?.[0]));
  }
}

const ID_PART_LIMIT = 2n ** 64n;

// Redis 6.0 has no exclusive ranges.
function idAfter(id: string): string | undefined {
  const [time = 0n, sequence = 0n] = id.split('-').map(BigInt);
  if (sequence + 1n < ID_PART_LIMIT) return `${time}-${sequence + 1n}`;
  return time + 1n < ID_PART_LIMIT ? `${time + 1n}-0` : undefined;
}

function asCounter(reply: Reply | undefined): Counter {
  return typeof reply === 'bigint' ? reply : asNumber(reply);
}

function optional<T>(reply: Reply | undefined, parse: (reply: Reply) => T): T | undefined {
  return reply === undefined || reply === null ? undefined : parse(reply);
}
