import { usageError } from '../errors/rct-error.js';
import { quoteBytes } from '../text/wording.js';
import type { HashingPolicy, PolicyMatch } from '../formats/hashing-policy.js';
import { keySlot } from '../topology/key-slot.js';
import { nameOf, primariesOf, type Topology } from '../topology/topology.js';

export interface KeyPlace {
  readonly key: Buffer;
  /** By the hashing of Redis Cluster. */
  readonly slot: number;
  readonly match?: PolicyMatch;
  /** The primary of `slot`, where a cluster was asked; null if it has none. */
  readonly owner?: string | null;
}

export function placeKey(key: Buffer, policy?: HashingPolicy): KeyPlace {
  const match = policy?.match(key);
  if (!policy || match) return { key, slot: keySlot(key), match };
  throw usageError(
    'no-rule-matches',
    `No rule of the policy matches the key ${quoteBytes(key)}.`,
    'Rules match from the start of a key. To catch all others, end the policy with (?<tag>.*)',
  );
}

export function withOwners(places: readonly KeyPlace[], topology: Topology): KeyPlace[] {
  // Of two that claim a slot, as after a failover, the higher epoch wins.
  const primaries = primariesOf(topology).sort((a, b) => b.configEpoch - a.configEpoch);
  return places.map((place) => {
    const owner = primaries.find(({ slots }) => slots.has(place.slot));
    return { ...place, owner: owner ? nameOf(owner) : null };
  });
}
