import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, asMap, asNumber, asText, type Command } from '../connection/replies.js';
import { RctError } from '../errors/rct-error.js';
import { withinRoom, type PieceSize } from './piece-size.js';

export const VECTOR_SET = 'vectorset';
/** The rest of VINFO tells of the search graph, which is built by chance. */
const SETTINGS = ['quant-type', 'vector-dim', 'projection-input-dim', 'hnsw-m'];

export interface VectorElement {
  readonly name: Buffer;
  /** As it is stored: normalized, and perhaps quantized. */
  readonly vector: Buffer;
  /** Its length, and the range of the quantization if it has one. */
  readonly scales: readonly number[];
  readonly attributes: Buffer;
}

export type VectorPiece =
  | { readonly kind: 'vector-settings'; readonly settings: readonly string[] }
  | { readonly kind: 'vectors'; readonly elements: readonly VectorElement[] };

/** The commands of vector sets are in no ACL category, so a user who may read can lack them. */
export class VectorsDenied extends RctError {
  constructor(node: string) {
    super(
      'failed',
      'permission-denied',
      `The user may not read the content of vector sets on ${node}.`,
      'Grant the user +vinfo +vrandmember +vemb +vgetattr on every node, or use another user.',
    );
  }
}

/** Reads a vector set for comparing, with its elements in the order of their names. */
export async function* readVectors(
  connection: NodeConnection,
  key: Buffer,
): AsyncGenerator<VectorPiece> {
  try {
    yield* withinRoom(connection, { key, type: VECTOR_SET }, (size) =>
      piecesOf(connection, key, size),
    );
  } catch (error) {
    throw error instanceof ReplyError && error.unavailable ? new VectorsDenied(error.node) : error;
  }
}

async function* piecesOf(
  connection: NodeConnection,
  key: Buffer,
  size: PieceSize,
): AsyncGenerator<VectorPiece> {
  const info = asMap((await connection.call('VINFO', key)) ?? []);
  yield { kind: 'vector-settings', settings: SETTINGS.map((name) => asText(info.get(name) ?? 0)) };
  for await (const names of pagesOfNames(connection, key, asNumber(info.get('size') ?? 0), size)) {
    const replies = size.measure(
      await connection.batch(
        names.flatMap((name): Command[] => [
          ['VEMB', key, name, 'RAW'],
          ['VGETATTR', key, name],
        ]),
      ),
    );
    const elements = names.flatMap((name, index) => {
      const [, vector, ...scales] = asList(replies[2 * index] ?? []);
      if (!vector) return [];
      const attributes = asBytes(replies[2 * index + 1] ?? Buffer.of());
      // Versions print one float differently.
      const numbers = scales.map((scale) => Math.fround(Number(asText(scale))) || 0);
      return { name, vector: asBytes(vector), scales: numbers, attributes };
    });
    yield { kind: 'vectors', elements };
  }
}

async function* pagesOfNames(
  connection: NodeConnection,
  key: Buffer,
  amount: number,
  size: PieceSize,
): AsyncGenerator<Buffer[]> {
  for (let from: Buffer = Buffer.from('-'); ;) {
    const [page] = await connection.pipeline([['VRANGE', key, from, '+', size.count]]);
    if (page instanceof ReplyError) {
      if (page.unavailable) break;
      throw page;
    }
    const names = asList(page).map(asBytes);
    const last = names.at(-1);
    if (!last) return;
    yield names;
    from = Buffer.concat([Buffer.from('('), last]);
  }
  // The first servers with vector sets give the names only all at once.
  const names = asList(await connection.call('VRANDMEMBER', key, amount)).map(asBytes);
  names.sort((a, b) => a.compare(b));
  while (names.length > 0) yield names.splice(0, size.count);
}
