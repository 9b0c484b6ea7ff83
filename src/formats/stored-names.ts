// The names under which a cluster holds the keys of a hashing policy, version 1: `{r1XXX}` and then
// the key. The braces are the first in the name, so the servers hash what is in them and no more.
import { required } from '../errors/rct-error.js';
import { slotOfBytes } from '../topology/key-slot.js';
import { SLOT_COUNT } from '../topology/slots.js';
import type { HashingPolicy } from './hashing-policy.js';

const MARK = 'r1';
const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

/** A glob that matches every prefix. */
export const ANY_PREFIX = `{${MARK}???}`;
export const PREFIX_BYTES = ANY_PREFIX.length;
/** Matching takes time for each byte, and the proxy serves nobody else meanwhile. */
export const MAX_KEY_BYTES = 64 * 1024;

/** Why a key has no stored name. */
export type Unstorable = 'no-rule' | 'too-long';

let prefixes: readonly Buffer[] | undefined;

/** It has the first three digits, counting up from 000, that give the slot. */
export function prefixOfSlot(slot: number): Buffer {
  return required((prefixes ??= findPrefixes())[slot], "a slot's prefix");
}

function findPrefixes(): Buffer[] {
  const found = new Array<Buffer>(SLOT_COUNT);
  const base = DIGITS.length;
  const prefix = Buffer.from(ANY_PREFIX);
  const tag = prefix.subarray(1, -1);
  for (let number = 0, left = SLOT_COUNT; left > 0; number++) {
    for (let place = 1, rest = number; place <= 3; place++, rest = Math.floor(rest / base)) {
      tag[tag.length - place] = DIGITS.charCodeAt(rest % base);
    }
    const slot = slotOfBytes(tag);
    if (slot in found) continue;
    found[slot] = Buffer.from(prefix);
    left--;
  }
  return found;
}

export function storedName(policy: HashingPolicy, key: Buffer): Buffer | Unstorable {
  if (key.length > MAX_KEY_BYTES) return 'too-long';
  const match = policy.match(key);
  return match ? Buffer.concat([prefixOfSlot(match.slot), key]) : 'no-rule';
}

/** The key behind the prefix of any slot, whatever policy chose it. */
export function withoutPrefix(name: Buffer): Buffer | undefined {
  if (name.length < PREFIX_BYTES) return undefined;
  const prefix = prefixOfSlot(slotOfBytes(name.subarray(1, PREFIX_BYTES - 1)));
  return prefix.compare(name, 0, PREFIX_BYTES) === 0 ? name.subarray(PREFIX_BYTES) : undefined;
}

/** The key that this very policy stores under the name. */
export function keyStoredAs(policy: HashingPolicy, name: Buffer): Buffer | undefined {
  const key = withoutPrefix(name);
  const stored = key && storedName(policy, key);
  return Buffer.isBuffer(stored) && stored.equals(name) ? key : undefined;
}

/** A glob for the stored names of the keys that match this one. */
export function storedPattern(pattern: Buffer): Buffer {
  return Buffer.concat([Buffer.from(ANY_PREFIX), pattern]);
}
