import type { NodeConnection } from '../connection/node-connection.js';
import { asText } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import type { DumpedKey } from './dump-keys.js';
import { addDigests, Hasher } from './hasher.js';
import { KeyDigest } from './key-digest.js';
import { hasFieldExpiry, isCoreType, readValue } from './read-value.js';

// An RDB version and a checksum.
const TRAILER_BYTES = 10;
// A server without PEXPIRETIME, read without scripts, gives times that are a little off.
const EXPIRY_SLACK_MS = 1000;

/** A key as it was dumped, and the server that has it. */
export interface Held {
  readonly dump: DumpedKey;
  readonly connection: NodeConnection;
}

/** Whether two servers hold the same value with the same expiry time under a name. */
export async function isSameKey(a: Held, b: Held, signal: AbortSignal): Promise<boolean> {
  const [timeA, timeB] = [a.dump.expiresAt, b.dump.expiresAt];
  if (Math.abs(timeA - timeB) > (timeA < 0 || timeB < 0 ? 0 : EXPIRY_SLACK_MS)) return false;
  const [bodyA, bodyB] = [a, b].map(({ dump }) => dump.payload?.subarray(0, -TRAILER_BYTES));
  if (bodyA && bodyB?.equals(bodyA)) return true;
  // One value has many payloads: encodings differ, and so does the order of a hash table.
  const [digestA, digestB] = await Promise.all([a, b].map((held) => digestOf(held, signal)));
  return digestA !== undefined && digestA === digestB;
}

async function digestOf(
  { dump: { key }, connection }: Held,
  signal: AbortSignal,
): Promise<number | undefined> {
  const type = asText(await connection.call('TYPE', key));
  if (!isCoreType(type)) return undefined;
  const fieldExpiry = type === 'hash' && (await hasFieldExpiry(connection));
  let sum = 0;
  const identity = { database: 0, slot: 0, key, type, expiresAt: Infinity };
  const digest = new KeyDigest(identity, new Hasher(), (part) => {
    sum = addDigests(sum, new Hasher().number(part.digest).number(part.expiresAt).finish());
  });
  for await (const piece of readValue(connection, key, type, { fieldExpiry })) {
    throwIfStopped(signal);
    digest.add(piece);
  }
  digest.finish();
  return sum;
}
