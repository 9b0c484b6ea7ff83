import { sumOf } from '../../collections/totals.js';
import { partsBySlot, type Part, type SplitRule } from '../../routing/across-slots.js';
import type { Client } from '../client/client.js';
import { TOO_LARGE } from '../requests/courier.js';
import { array, error, integer, isError, NOTHING, strings, textOf } from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';
import { rewritten, type Call } from './call.js';

/** Sends one request for each slot, and gives the client one reply. */
export function sendInParts(client: Client, call: Call, { width, merge }: SplitRule): void {
  const place = client.replies.reserve();
  const writes = !call.info.flags.has('readonly');
  const parts = partsBySlot(call.args.slice(1), width);
  const requests = parts.map(({ slot, args }) => {
    const keys = args.filter((_, at) => at % width === 0);
    return { frame: strings([call.name, ...args]), slot, writes, traits: { keys } };
  });
  client.gather(requests, (replies) => {
    const reply = firstError(replies, writes) ?? merged(merge, replies, parts);
    client.replies.fill(place, rewritten(call, reply));
  });
}

/** A partial result is an error. For a write, it says that the other parts stay done. */
export function firstError(replies: readonly Buffer[], writes: boolean): Buffer | undefined {
  const errors = replies.filter(isError);
  const [first] = errors;
  const done = replies.length - errors.length;
  if (!first || !writes || done === 0 || first === TOO_LARGE) return first;
  return error(`${textOf(first)} (${done} of the command's ${replies.length} parts have run)`);
}

export function sumOfIntegers(replies: readonly Buffer[]): Buffer {
  return integer(sumOf(replies, (reply) => Number(textOf(reply))));
}

function merged(merge: SplitRule['merge'], replies: Buffer[], parts: Part<Buffer>[]): Buffer {
  if (merge === 'sum') return sumOfIntegers(replies);
  if (merge === 'first') return replies[0] ?? NOTHING;
  const values = new Array<Buffer>(sumOf(parts, ({ places }) => places.length));
  parts.forEach(({ places }, index) => {
    const found = elementsOf(replies[index] ?? NOTHING);
    places.forEach((place, at) => (values[place] = found[at] ?? NOTHING));
  });
  return array(values);
}
