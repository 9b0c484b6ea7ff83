import { keySlot } from './key-slot.js';

const tags = new Map<number, string>();
let tried = 0;

/** A key name that begins with `prefix` and lies in one of these slots, of which there must be one. */
export function keyInSlots(prefix: string, slots: readonly number[]): string {
  let tag = tags.get(slots.find((slot) => tags.has(slot)) ?? -1);
  for (const wanted = new Set(slots); tag === undefined;) {
    const candidate = (tried++).toString(36);
    const slot = keySlot(candidate);
    if (!tags.has(slot)) tags.set(slot, candidate);
    if (wanted.has(slot)) tag = candidate;
  }
  return `${prefix}{${tag}}`;
}
