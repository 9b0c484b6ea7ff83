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
  let at = 1;
  function length(): number {
    const first = body[at++] ?? NaN;
    if (first < 0x40) return first;
    if (first < 0x80) return (first & 0x3f) * 256 + (body[at++] ?? NaN);
    return first === 0x80 && (at += 4) <= body.length ? body.readUInt32BE(at - 4) : NaN;
  }
  function skipString(): void {
    const form = body[at] ?? 0;
    let bytes: number;
    // An integer of 1, 2 or 4 bytes; or compressed bytes, behind their length and the full one.
    if (form >= 0xc0 && form <= 0xc2) bytes = 1 + 2 ** (form - 0xc0);
    else if (form === 0xc3) {
      at++;
      bytes = length();
      length();
    } else bytes = length();
    at += bytes;
  }
  const elements: string[] = [];
  const amount = length();
  while (at < body.length) {
    const start = at;
    for (let strings = 0; strings < width; strings++) skipString();
    elements.push(body.toString('latin1', start, at));
  }
  return at === body.length && elements.length === amount ? elements.sort().join('') : undefined;
}
