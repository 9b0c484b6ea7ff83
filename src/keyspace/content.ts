import type { NodeConnection } from '../connection/node-connection.js';
import { asBytes } from '../connection/replies.js';
import type { DigestVersion } from './key-digest.js';
import { isCoreType, readValue, type Piece } from './read-value.js';
import { readVectors, VECTOR_SET, type VectorPiece } from './read-vectors.js';
import { roomOf } from './reply-room.js';
import { payloadBody } from './same-payload.js';

export type Content = Piece | VectorPiece;

/** Whether a type shows itself only through DUMP, whose bytes can differ for the same value. */
export function isOpaque(type: string, version: DigestVersion): boolean {
  return !isCoreType(type) && (type !== VECTOR_SET || version === 1);
}

/** What a digest is made from, for a value of any type. */
export async function* contentOf(
  connection: NodeConnection,
  { key, type }: { readonly key: Buffer; readonly type: string },
  { fieldExpiry, version }: { readonly fieldExpiry: boolean; readonly version: DigestVersion },
): AsyncGenerator<Content> {
  if (isCoreType(type)) yield* readValue(connection, key, type, { fieldExpiry });
  else if (!isOpaque(type, version)) yield* readVectors(connection, key);
  else {
    const payload = await roomOf(connection).dumpWhole(connection, key);
    if (payload !== null) yield { kind: 'string', bytes: payloadBody(asBytes(payload)) };
  }
}
