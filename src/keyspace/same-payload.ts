import { PayloadReader } from './payload-reader.js';

// An RDB version and a checksum.
const TRAILER_BYTES = 10;
/** By RDB type: the strings in one element of a set or a hash that is kept as a hash table. */
const STRINGS_AN_ELEMENT = new Map([
  [2, 1],
  [4, 2],
]);

/** What DUMP gave, less what tells only of the server. */
export function payloadBody(payload: Buffer): Buffer {
  return payload.subarray(0, -TRAILER_BYTES);
}

/**
 * Whether two payloads prove their values equal: they are the same but for the server's version and
 * the order of a hash table. False proves nothing, as one value has many encodings.
 */
export function isSamePayload(a: Buffer, b: Buffer): boolean {
  if (a.length !== b.length || a[0] !== b[0]) return false;
  if (payloadBody(a).equals(payloadBody(b))) return true;
  const [ours, theirs] = [a, b].map((payload) => sortedElements(payloadBody(payload)));
  return ours !== undefined && ours === theirs;
}

/** The elements stay encoded, and each tells its own length. */
function sortedElements(body: Buffer): string | undefined {
  const width = STRINGS_AN_ELEMENT.get(body[0] ?? 0);
  if (!width) return undefined;
  const reader = new PayloadReader(body);
  const elements: string[] = [];
  const amount = reader.length();
  while (reader.at < body.length) {
    const start = reader.at;
    for (let strings = 0; strings < width; strings++) reader.skipString();
    elements.push(body.toString('latin1', start, reader.at));
  }
  const isWhole = reader.at === body.length && elements.length === amount;
  return isWhole ? elements.sort().join('') : undefined;
}
