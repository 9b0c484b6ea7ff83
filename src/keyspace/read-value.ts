import { pairsOf } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, asNumber, asText, type Reply } from '../connection/replies.js';
import { withinRoom, type PieceSize } from './piece-size.js';
import { readStream, type StreamPiece } from './read-stream.js';
import { scanPages } from './scan.js';

const CORE_TYPES = ['string', 'list', 'set', 'zset', 'hash', 'stream'] as const;

/** The types that can be read in pieces. Any other, such as a module's, has only DUMP. */
export type CoreType = (typeof CORE_TYPES)[number];

export function isCoreType(type: string): type is CoreType {
  return (CORE_TYPES as readonly string[]).includes(type);
}

export interface HashField {
  readonly name: Buffer;
  readonly value: Buffer;
  /** In milliseconds since 1970, by the server's clock. */
  readonly expiresAt?: number;
}

/** A bounded part of a value. Those of a set or a hash may repeat elements, as SSCAN does. */
export type Piece =
  | { readonly kind: 'string'; readonly bytes: Buffer }
  | { readonly kind: 'list'; readonly items: readonly Buffer[] }
  | { readonly kind: 'set'; readonly members: readonly Buffer[] }
  | { readonly kind: 'zset'; readonly members: readonly (readonly [Buffer, score: number])[] }
  | { readonly kind: 'hash'; readonly fields: readonly HashField[] }
  | StreamPiece;

export interface ReadOptions {
  /** What `hasFieldExpiry` said of this server. */
  readonly fieldExpiry: boolean;
  /** The most elements in one piece. */
  readonly count?: number;
}

/**
 * Reads a value from its start, in pieces that hold up neither the server nor much memory. It is
 * not a snapshot: a value that is written meanwhile may be read half old and half new.
 */
export function readValue(
  connection: NodeConnection,
  key: Buffer,
  type: CoreType,
  { fieldExpiry, count }: ReadOptions,
): AsyncGenerator<Piece> {
  return withinRoom(connection, { key, type, count }, (size) =>
    readPieces(connection, key, type, size, fieldExpiry),
  );
}

function readPieces(
  connection: NodeConnection,
  key: Buffer,
  type: CoreType,
  size: PieceSize,
  fieldExpiry: boolean,
): AsyncGenerator<Piece> {
  switch (type) {
    case 'string':
      return readString(connection, key, size.bytes);
    case 'list':
      return readList(connection, key, size);
    case 'set':
      return readSet(connection, key, size);
    case 'zset':
      return readSortedSet(connection, key, size);
    case 'hash':
      return readHash(connection, key, size, fieldExpiry);
    case 'stream':
      return readStream(connection, key, size);
  }
}

/** Whether fields of a hash can expire on this server. It touches no key. */
export async function hasFieldExpiry(connection: NodeConnection): Promise<boolean> {
  const [reply] = await connection.pipeline([['HPEXPIRETIME']]);
  return !(reply instanceof ReplyError && reply.unknownCommand);
}

/** From members and scores in turn. */
export function scoredMembers(flat: readonly Reply[]): [Buffer, number][] {
  return pairsOf(flat.map(asBytes)).map(([member, score]) => [member, parseScore(asText(score))]);
}

/** From names and values in turn. */
export function hashFields(flat: readonly Reply[]): HashField[] {
  return pairsOf(flat.map(asBytes)).map(([name, value]) => ({ name, value }));
}

/** Versions print one double differently, as `0.1` or `0.10000000000000001`. */
function parseScore(text: string): number {
  if (text.endsWith('inf')) return text.startsWith('-') ? -Infinity : Infinity;
  return Number(text);
}

async function* readString(
  connection: NodeConnection,
  key: Buffer,
  step: number,
): AsyncGenerator<Piece> {
  for (let start = 0; ; start += step) {
    const bytes = asBytes(await connection.call('GETRANGE', key, start, start + step - 1));
    if (start === 0 || bytes.length > 0) yield { kind: 'string', bytes };
    if (bytes.length < step) return;
  }
}

async function* readList(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<Piece> {
  for await (const items of pagesByRank(size, 1, (from, to) =>
    connection.call('LRANGE', key, from, to),
  )) {
    yield { kind: 'list', items: items.map(asBytes) };
  }
}

async function* readSet(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<Piece> {
  for await (const members of scanPages(connection, (at) => [
    'SSCAN',
    key,
    at,
    'COUNT',
    size.count,
  ])) {
    size.measure(members);
    if (members.length > 0) yield { kind: 'set', members };
  }
}

async function* readSortedSet(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<Piece> {
  const pageOf = (from: number, to: number): Promise<Reply> =>
    connection.call('ZRANGE', key, from, to, 'WITHSCORES');
  for await (const flat of pagesByRank(size, 2, pageOf))
    yield { kind: 'zset', members: scoredMembers(flat) };
}

/** Pages of a list or a sorted set, in which an element takes `width` places. */
async function* pagesByRank(
  size: PieceSize,
  width: number,
  pageOf: (from: number, to: number) => Promise<Reply>,
): AsyncGenerator<Reply[]> {
  for (let start = 0; ;) {
    const { count } = size;
    const page = size.measure(await pageOf(start, start + count - 1));
    if (page.length > 0) yield page;
    if (page.length < count * width) return;
    start += count;
  }
}

async function* readHash(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
  fieldExpiry: boolean,
): AsyncGenerator<Piece> {
  for await (const page of scanPages(connection, (at) => ['HSCAN', key, at, 'COUNT', size.count])) {
    let fields = hashFields(size.measure(page));
    if (fieldExpiry && fields.length > 0) fields = await withExpiry(connection, key, fields);
    if (fields.length > 0) yield { kind: 'hash', fields };
  }
}

async function withExpiry(
  connection: NodeConnection,
  key: Buffer,
  fields: readonly HashField[],
): Promise<HashField[]> {
  const names = fields.map(({ name }) => name);
  const reply = await connection.send(['HPEXPIRETIME', key, 'FIELDS', names.length, ...names]);
  const times = asList(reply ?? []).map(asNumber);
  // -1 is a field that stays, and -2 one that has expired since HSCAN gave it.
  return fields.flatMap((field, index) => {
    const expiresAt = times[index] ?? -2;
    return expiresAt === -2 ? [] : expiresAt === -1 ? field : { ...field, expiresAt };
  });
}
