import { sumOf } from '../collections/totals.js';
import {
  asList,
  asNumber,
  type Argument,
  type Command,
  type Reply,
} from '../connection/replies.js';
import { usageError, type RctError } from '../errors/rct-error.js';
import { listOf, quoteBytes } from '../errors/wording.js';
import { keySlot } from '../topology/key-slot.js';
import type { Routing } from './request.js';

/** Combines the parts' replies. `places` says where each part's keys stood among all the keys. */
type Merge = (replies: Reply[], places: number[][]) => Reply;

export const sumOfReplies = (replies: readonly Reply[]): number =>
  sumOf(replies, (reply) => asNumber(reply ?? 0));

const inKeyOrder: Merge = (replies, places) => {
  const values = new Array<Reply>(sumOf(places, (part) => part.length));
  places.forEach((part, index) => {
    const found = asList(replies[index]);
    part.forEach((place, at) => (values[place] = found[at] ?? null));
  });
  return values;
};

// `width` is the number of arguments that belong to each key.
const SPLITTABLE = new Map<string, { width: number; merge: Merge }>([
  ['DEL', { width: 1, merge: sumOfReplies }],
  ['UNLINK', { width: 1, merge: sumOfReplies }],
  ['EXISTS', { width: 1, merge: sumOfReplies }],
  ['TOUCH', { width: 1, merge: sumOfReplies }],
  ['MGET', { width: 1, merge: inKeyOrder }],
  ['MSET', { width: 2, merge: ([ok = null]) => ok }],
]);

export function slotOf(key: Argument): number {
  return keySlot(typeof key === 'number' ? String(key) : key);
}

/** One request for each slot, or undefined for a command whose meaning a split would change. */
export function splitBySlot(command: Command, repeatable: boolean): Routing | undefined {
  const name = command[0].toUpperCase();
  const rule = SPLITTABLE.get(name);
  if (!rule) return undefined;
  const { width, merge } = rule;
  if ((command.length - 1) % width !== 0) {
    throw usageError(
      'bad-command',
      `${name} lacks the value of its last key.`,
      'Give pairs of a key and a value.',
    );
  }
  const parts = new Map<number, { command: [string, ...Argument[]]; places: number[] }>();
  for (let at = 1; at < command.length; at += width) {
    const slot = slotOf(command[at] ?? '');
    const part = parts.get(slot) ?? { command: [name], places: [] };
    parts.set(slot, part);
    part.command.push(...command.slice(at, at + width));
    part.places.push((at - 1) / width);
  }
  const places = Array.from(parts.values(), (part) => part.places);
  return {
    requests: Array.from(parts, ([slot, part]) => ({ command: part.command, slot, repeatable })),
    combine: (replies) => merge(replies, places),
  };
}

export function crossSlotError(what: string, keys: readonly Argument[]): RctError {
  const bySlot = new Map(keys.toReversed().map((key) => [slotOf(key), key]));
  const named = [...new Set(keys.filter((key) => bySlot.get(slotOf(key)) === key))].map(
    (key) =>
      `${quoteBytes(Buffer.isBuffer(key) ? key : Buffer.from(`${key}`), 60)} (slot ${slotOf(key)})`,
  );
  return usageError(
    'cross-slot',
    `${what} needs all its keys in one slot, but has ${listOf(named)}. Nothing was sent.`,
    'Give the keys one hash tag, as in {user:1}:name and {user:1}:email. Only the part in braces is hashed.',
  );
}
