import pMap from 'p-map';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { serverTime } from '../cluster/reads.js';
import { asText } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { keySlot } from '../topology/key-slot.js';
import { SLOT_COUNT, type SlotSet } from '../topology/slots.js';
import { contentOf, isOpaque } from './content.js';
import { summarizeKeys } from './key-summary.js';
import { Hasher } from './hasher.js';
import { KeyDigest, type Digested, type DigestVersion, type KeyIdentity } from './key-digest.js';
import { hasFieldExpiry } from './read-value.js';
import { Repeats } from './repeats.js';
import { roomOf } from './reply-room.js';
import { scanKeys } from './scan.js';

export interface DigestJob {
  /** To a primary, with the database selected. */
  readonly connection: NodeConnection;
  readonly database: number;
  /** The slots that the primary owns. */
  readonly slots: SlotSet;
  readonly version: DigestVersion;
  readonly signal: AbortSignal;
  readonly emit: (digested: Digested) => void;
  /** Hears of keys that no client can reach, because they lie in another primary's slot. */
  readonly onStranded: (keys: number) => void;
  /** Hears of each key whose type can only be read with DUMP. */
  readonly onOpaque: (type: string) => void;
}

const KEYS_A_PAGE = 500;
const LARGE_KEYS_AT_ONCE = 16;

/** Digests every key in one database of one primary. Keys that expire may come twice. */
export async function digestKeys(job: DigestJob): Promise<void> {
  const { connection, database, version, signal } = job;
  // Reading everything would otherwise make every key look recently used to eviction.
  await connection.pipeline([['CLIENT', 'NO-TOUCH', 'ON']]);
  const fieldExpiry = await hasFieldExpiry(connection);

  const [hasher, repeats, owned] = [new Hasher(), new Repeats(), new Uint8Array(SLOT_COUNT)];
  for (const [first, last] of job.slots.ranges) owned.fill(1, first, last + 1);
  const emit = (digested: Digested): void => {
    if (digested.expiresAt < Infinity || !repeats.isRepeat(digested.digest)) job.emit(digested);
  };

  for await (const page of scanKeys(connection, { count: KEYS_A_PAGE })) {
    let keys = page.filter((key) => owned[keySlot(key)]);
    job.onStranded(page.length - keys.length);
    throwIfStopped(signal);
    while (keys.length > 0) {
      const [now, summaries] = await Promise.all([
        serverTime(connection),
        summarizeKeys(connection, keys, fieldExpiry),
      ]);
      const large: KeyIdentity[] = [];
      for (const { key, type, ttlMs, whole } of summaries) {
        if (ttlMs === -2 || type === 'none') continue;
        const expiresAt = ttlMs < 0 ? Infinity : now + ttlMs;
        const identity = { database, key, slot: keySlot(key), type, expiresAt };
        if (whole) new KeyDigest(identity, hasher, emit, version).finishWith(whole);
        else large.push(identity);
      }
      await pMap(
        large,
        (identity) =>
          roomOf(connection).retrying(() =>
            digestInPieces(identity, { ...job, emit }, fieldExpiry),
          ),
        {
          concurrency: LARGE_KEYS_AT_ONCE,
        },
      );
      keys = keys.slice(summaries.length);
    }
  }
}

async function digestInPieces(
  identity: KeyIdentity,
  { connection, version, signal, emit, onOpaque }: DigestJob,
  fieldExpiry: boolean,
): Promise<void> {
  const { key, type } = identity;
  const isStillThere = async (): Promise<boolean> =>
    asText(await connection.call('TYPE', key)) === type;
  const digest = new KeyDigest(identity, new Hasher(), emit, version);
  // A hash whose fields have all expired still exists for a while, and gives no piece.
  let isEmpty = true;
  try {
    for await (const piece of contentOf(connection, identity, { fieldExpiry, version })) {
      throwIfStopped(signal);
      isEmpty = false;
      digest.add(piece);
    }
  } catch (error) {
    if (error instanceof ReplyError && !(await isStillThere())) return;
    throw error;
  }
  // A key that expired while it was read would pass for a shorter value.
  if (isEmpty || !(await isStillThere())) return;
  digest.finish();
  if (isOpaque(type, version)) onOpaque(type);
}
