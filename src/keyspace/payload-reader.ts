/** By RDB type: the numbers that stand before each node of a list. */
const NUMBERS_A_NODE = new Map([
  [14, 0],
  [18, 1],
]);

/** Walks over what follows the type in a payload. What it cannot read comes as NaN. */
export class PayloadReader {
  at = 1;

  constructor(private readonly body: Buffer) {}

  length(): number {
    const { body } = this;
    const first = body[this.at++] ?? NaN;
    if (first < 0x40) return first;
    if (first < 0x80) return (first & 0x3f) * 256 + (body[this.at++] ?? NaN);
    return first === 0x80 && (this.at += 4) <= body.length ? body.readUInt32BE(this.at - 4) : NaN;
  }

  /** Gives the bytes that the string has when it is not compressed. */
  skipString(): number {
    const form = this.body[this.at] ?? 0;
    // An integer of 1, 2 or 4 bytes; or compressed bytes, behind their length and the full one.
    if (form >= 0xc0 && form <= 0xc3) this.at++;
    const bytes = form >= 0xc0 && form <= 0xc2 ? 2 ** (form - 0xc0) : this.length();
    const full = form === 0xc3 ? this.length() : bytes;
    this.at += bytes;
    return full;
  }
}

/** The bytes of a list on a server that has no `list-compress-depth`, and 0 for any other type. */
export function uncompressedListBytes(payload: Buffer): number {
  const numbers = NUMBERS_A_NODE.get(payload[0] ?? 0);
  if (numbers === undefined) return 0;
  const reader = new PayloadReader(payload);
  let bytes = 0;
  for (let left = reader.length(); left > 0 && reader.at < payload.length; left--) {
    if (numbers > 0) reader.length();
    bytes += reader.skipString();
  }
  return bytes || 0;
}
