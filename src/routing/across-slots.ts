import { sumOf } from '../collections/totals.js';
import {
  asList,
  asNumber,
  type Argument,
  type Command,
  type Reply,
} from '../connection/replies.js';
import { usageError, type RctError } from '../errors/rct-error.js';
import { listOf, quoteBytes } from '../text/wording.js';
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

export interface SplitRule {
  /** The number of arguments that belong to each key. */
  readonly width: number;
  readonly merge: 'sum' | 'in-key-order' | 'first';
}

/** The commands whose meaning survives a split, but for being atomic. */
export const SPLIT_RULES: ReadonlyMap<string, SplitRule> = new Map([
  ['DEL', { width: 1, merge: 'sum' }],
  ['UNLINK', { width: 1, merge: 'sum' }],
  ['EXISTS', { width: 1, merge: 'sum' }],
  ['TOUCH', { width: 1, merge: 'sum' }],
  ['MGET', { width: 1, merge: 'in-key-order' }],
  ['MSET', { width: 2, merge: 'first' }],
]);

const MERGES: Record<SplitRule['merge'], Merge> = {
  sum: sumOfReplies,
  'in-key-order': inKeyOrder,
  first: ([ok = null]) => ok,
};

export function slotOf(key: Argument): number {
  return keySlot(typeof key === 'number' ? String(key) : key);
}

export interface Part<T> {
  readonly slot: number;
  readonly args: T[];
  /** Where its keys stood among all the keys. */
  readonly places: number[];
}

/** Deals out the arguments that follow a command's name, to one part for each slot. */
export function partsBySlot<T extends Argument>(args: readonly T[], width: number): Part<T>[] {
  const parts = new Map<number, Part<T>>();
  for (let at = 0; at < args.length; at += width) {
    const slot = slotOf(args[at] ?? '');
    const part = parts.get(slot) ?? { slot, args: [], places: [] };
    parts.set(slot, part);
    part.args.push(...args.slice(at, at + width));
    part.places.push(at / width);
  }
  return [...parts.values()];
}

/** One request for each slot, or undefined for a command whose meaning a split would change. */
export function splitBySlot(command: Command, repeatable: boolean): Routing | undefined {
  const name = command[0].toUpperCase();
  const rule = SPLIT_RULES.get(name);
  if (!rule) return undefined;
  if ((command.length - 1) % rule.width !== 0) {
    throw usageError(
      'bad-command',
      `${name} lacks the value of its last key.`,
      'Give pairs of a key and a value.',
    );
  }
  const parts = partsBySlot(command.slice(1), rule.width);
  const places = parts.map((part) => part.places);
  return {
    requests: parts.map(({ slot, args }) => ({ command: [name, ...args], slot, repeatable })),
    combine: (replies) => MERGES[rule.merge](replies, places),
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
