import { serverTime } from '../cluster/reads.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText } from '../connection/replies.js';
import { allEnded, throwIfStopped } from '../connection/wait.js';
import { contentOf, isOpaque } from './content.js';
import type { DumpedKey } from './dump-keys.js';
import { addDigests, Hasher } from './hasher.js';
import { DIGEST_VERSION, KeyDigest, type DigestVersion } from './key-digest.js';
import { readIdempotence } from './key-traits.js';
import { hasFieldExpiry } from './read-value.js';
import { VectorsDenied } from './read-vectors.js';
import { isSamePayload } from './same-payload.js';

// A server without PEXPIRETIME, read without scripts, gives times that are a little off.
const EXPIRY_SLACK_MS = 1000;
// Hash fields with less time than this may expire while the two values are read.
const FLEETING_MS = 60_000;

/** A key as it was dumped, and the server that has it. */
export interface Held {
  readonly dump: DumpedKey;
  readonly connection: NodeConnection;
}

/** `opaque` names a type whose payloads differ, and whose content cannot be read. */
export type Verdict = 'same' | 'differing' | { readonly opaque: string };

/** Whether two servers hold the same value with the same expiry time. */
export async function compareHeld(a: Held, b: Held, signal?: AbortSignal): Promise<Verdict> {
  return expireTogether(a.dump, b.dump) ? compareValues(a, b, signal) : 'differing';
}

export function expireTogether({ expiresAt: a }: DumpedKey, { expiresAt: b }: DumpedKey): boolean {
  return Math.abs(a - b) <= (a < 0 || b < 0 ? 0 : EXPIRY_SLACK_MS);
}

/** Whether they hold the same value, whatever the keys' own expiry times are. */
export async function compareValues(a: Held, b: Held, signal?: AbortSignal): Promise<Verdict> {
  const [{ payload }, both] = [a.dump, [a, b]];
  if (payload && b.dump.payload && isSamePayload(payload, b.dump.payload)) return 'same';
  const commonType = async (): Promise<string | undefined> => {
    const [ours, theirs] = await Promise.all(
      both.map(({ connection, dump }) => connection.call('TYPE', dump.key).then(asText)),
    );
    return ours === theirs && ours !== 'none' ? ours : undefined;
  };
  const type = await commonType();
  if (type === undefined) return 'differing';
  const judge = async (version: DigestVersion): Promise<Verdict> => {
    const opaque = isOpaque(type, version);
    if (opaque && payload && b.dump.payload) return { opaque: type };
    if (type === 'stream' && (await differInIdempotence(both))) return 'differing';
    if (await haveSameContent(both, { type, version, signal })) return 'same';
    return opaque ? { opaque: type } : 'differing';
  };
  try {
    return await judge(DIGEST_VERSION);
  } catch (error) {
    if (error instanceof VectorsDenied) return judge(1);
    if (error instanceof ReplyError && (await commonType()) !== type) return 'differing';
    throw error;
  }
}

/** No command tells which messages a stream remembers, only whether it remembers any. */
async function differInIdempotence(both: Held[]): Promise<boolean> {
  const [a, b] = await allEnded(both.map((end) => readIdempotence(end.connection, end.dump.key)));
  if (!a || !b) return false;
  return a.seconds !== b.seconds || a.maxSize !== b.maxSize || a.tracked > 0 !== b.tracked > 0;
}

interface Reading {
  readonly type: string;
  readonly version: DigestVersion;
  readonly signal?: AbortSignal;
}

async function haveSameContent(both: Held[], reading: Reading): Promise<boolean> {
  const horizon = Date.now() + FLEETING_MS;
  const [ours, theirs] = await allEnded(both.map((end) => sumsOf(end, reading, horizon)));
  const unequal = [...(ours?.keys() ?? []), ...(theirs?.keys() ?? [])].filter(
    (time) => ours?.get(time) !== theirs?.get(time),
  );
  if (unequal.length === 0) return true;
  if (unequal.includes(Infinity)) return false;
  const now = Math.max(...(await Promise.all(both.map((end) => serverTime(end.connection)))));
  return unequal.every((time) => time <= now);
}

/**
 * The digests of a value, summed by the time at which they go, with Infinity for all beyond the
 * horizon. They add what a copy keeps and a fingerprint leaves out: the expiry times of fields, and
 * how often pending entries were delivered.
 */
async function sumsOf(
  { connection, dump: { key } }: Held,
  { type, version, signal }: Reading,
  horizon: number,
): Promise<Map<number, number>> {
  const fieldExpiry = type === 'hash' && (await hasFieldExpiry(connection));
  const [sums, hasher, deliveries] = [new Map<number, number>(), new Hasher(), new Hasher()];
  const add = (digest: number, expiresAt = Infinity): void => {
    const time = expiresAt < horizon ? expiresAt : Infinity;
    const timed = hasher.number(digest).number(expiresAt).finish();
    sums.set(time, addDigests(sums.get(time) ?? 0, timed));
  };
  const identity = { database: 0, slot: 0, key, type, expiresAt: Infinity };
  const digest = new KeyDigest(
    // Under a hashing policy, a copy has another name.
    { ...identity, key: Buffer.of() },
    new Hasher(),
    (part) => add(part.digest, part.kind === 'field' ? part.expiresAt : Infinity),
    version,
  );
  for await (const piece of contentOf(connection, identity, { fieldExpiry, version })) {
    throwIfStopped(signal);
    digest.add(piece);
    if (piece.kind !== 'stream-pending') continue;
    for (const entry of piece.pending) deliveries.number(Number(entry.deliveries));
  }
  digest.finish();
  add(deliveries.finish());
  return sums;
}
