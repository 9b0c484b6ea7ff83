import { keySlot } from '../../topology/key-slot.js';

const tags: string[] = [];
let tried = 0;

/** A key name that begins with `prefix` and lies in this slot. */
export function keyInSlot(prefix: string, slot: number): string {
  while (tags[slot] === undefined) {
    const tag = (tried++).toString(36);
    tags[keySlot(tag)] ??= tag;
  }
  return `${prefix}{${tags[slot]}}`;
}

/** A key for probes to ask about. rct never writes it. */
export function probeKey(slot: number): string {
  return keyInSlot('rct:probe:', slot);
}
