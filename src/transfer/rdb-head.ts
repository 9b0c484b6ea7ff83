/** The place in a replication stream at which a snapshot was made. */
export interface SnapshotPoint {
  /** Missing in the rare case that the server has compressed it. */
  readonly id?: string;
  readonly offset: number;
}

/** More than the fields before `repl-offset` ever take. */
export const HEAD_BYTES = 1024;

const SIGNATURE_BYTES = 9;
const NAMED_FIELD = 0xfa;
const [INT_8, INT_32, COMPRESSED] = [0xc0, 0xc2, 0xc3];

/** Reads the named fields with which an RDB begins. Undefined if they give no offset. */
export function snapshotPointOf(head: Buffer): SnapshotPoint | undefined {
  let at = SIGNATURE_BYTES;
  const length = (): number => {
    const first = head.readUInt8(at++);
    if (first >= 0x80) throw new RangeError('The field is longer than the head.');
    return first < 0x40 ? first : (first - 0x40) * 256 + head.readUInt8(at++);
  };
  const text = (): string | undefined => {
    const kind = head.readUInt8(at);
    if (kind >= INT_8 && kind <= INT_32) {
      const bytes = 2 ** (kind - INT_8);
      at += 1 + bytes;
      return String(head.readIntLE(at - bytes, bytes));
    }
    if (kind === COMPRESSED) at++;
    const bytes = length();
    if (kind === COMPRESSED) length();
    at += bytes;
    if (at > head.length) throw new RangeError('The field is cut off.');
    return kind === COMPRESSED ? undefined : head.toString('latin1', at - bytes, at);
  };
  try {
    let id: string | undefined;
    while (head[at++] === NAMED_FIELD) {
      const [name, value] = [text(), text()];
      if (name === 'repl-id') id = value;
      if (name === 'repl-offset' && /^\d+$/.test(value ?? '')) return { id, offset: Number(value) };
    }
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return undefined;
}
