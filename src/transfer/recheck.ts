import { serverTime } from '../cluster/reads.js';
import { KeyDumper, NEVER, type DumpedKey } from '../keyspace/dump-keys.js';
import { isGone } from '../keyspace/key-traits.js';
import type { KeyWatch } from '../keyspace/key-watch.js';
import { isSamePayload } from '../keyspace/same-payload.js';
import { expireTogether } from '../keyspace/same-value.js';
import { printable } from '../text/wording.js';
import { compareKeys, type Pairing } from './conflicts.js';

const CHANGED = 'changed at the source after it was copied, so the cluster has an older value';
const RESTLESS =
  'was copied, but a write or a field that expired got in the way of each try to delete it';
// A watch also ends when a field expires, or when PFCOUNT caches its count.
const TRIES = 3;

/**
 * For a copied key that no longer looks as it did, which a rehash is enough for. Deletes it from
 * the source if its content is still what was copied, and else gives the reason why it stays. The
 * watch begins before the value is read, so no later write can be deleted with it.
 */
export async function deleteIfSame(
  copied: DumpedKey,
  watch: KeyWatch,
  pairing: Pairing,
): Promise<string | undefined> {
  for (let tries = 0; tries < TRIES; tries++) {
    await watch.guard(copied.key);
    const obstacle = await differenceFrom(copied, pairing);
    if (obstacle !== undefined) return (await hasExpired(copied, pairing)) ? undefined : obstacle;
    if (await watch.deleteIfUnchanged()) return undefined;
  }
  return (await hasExpired(copied, pairing)) ? undefined : RESTLESS;
}

/** It is gone from the source, and leaves no older value in the cluster. */
async function hasExpired(
  { key, expiresAt }: DumpedKey,
  { source, target, database, renaming }: Pairing,
): Promise<boolean> {
  if (!(await isGone(source, key))) return false;
  if (expiresAt !== NEVER && expiresAt <= (await serverTime(source))) return true;
  const name = renaming.nameOf(key);
  return isGone(target.dumper(target.ownerOf(name), database).connection, name);
}

async function differenceFrom(copied: DumpedKey, pairing: Pairing): Promise<string | undefined> {
  const { source, target, renaming } = pairing;
  for await (const [now] of new KeyDumper(source).dump([copied.key])) {
    if (!now || !expireTogether(now, copied)) break;
    if (now.expiresAt !== copied.expiresAt) {
      // A small difference is a change only if both times are exact.
      if (!now.mayBeOff && !copied.mayBeOff) break;
      if ((await source.callIfAvailable('PEXPIRETIME', now.key)) !== undefined) break;
    }
    if (now.payload && copied.payload && isSamePayload(now.payload, copied.payload)) return;
    const { same, opaque } = await compareKeys([now], pairing);
    const [type] = opaque;
    if (type !== undefined) {
      return `may have changed at the source after it was copied: its payload differs, and rct cannot compare the type ${printable(type)} by content`;
    }
    if (same.length === 0) break;
    // What the cluster holds now may be newer than what its replicas have confirmed.
    await target.secure([target.ownerOf(renaming.nameOf(copied.key))]);
    return;
  }
  return CHANGED;
}
