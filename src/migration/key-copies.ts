import { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asNumber, type Command } from '../connection/replies.js';

export interface KeyCopy {
  readonly database: number;
  readonly key: Buffer;
  /** What DUMP gave. */
  readonly payload: Buffer;
  /** In milliseconds since 1970, or 0 for never. */
  readonly expiresAt: number;
}

/** The copies that a node holds of these keys, also in a slot that it only imports. */
export async function readCopies(
  connection: NodeConnection,
  database: number,
  keys: readonly Buffer[],
): Promise<KeyCopy[]> {
  const replies = await connection.pipeline(
    keys.flatMap((key): Command[] => [['ASKING'], ['PTTL', key], ['ASKING'], ['DUMP', key]]),
  );
  // In a MIGRATING slot, ASK is how a node says that it lacks a key.
  const error = replies.find((reply) => reply instanceof ReplyError && reply.prefix !== 'ASK');
  if (error instanceof ReplyError) throw error;
  return keys.flatMap((key, index) => {
    const [ttl, payload] = [replies[4 * index + 1], replies[4 * index + 3]];
    if (payload === null || payload instanceof ReplyError || ttl instanceof ReplyError) return [];
    const expiresAt = asNumber(ttl) < 0 ? 0 : Date.now() + asNumber(ttl);
    return [{ database, key, payload: asBytes(payload), expiresAt }];
  });
}
