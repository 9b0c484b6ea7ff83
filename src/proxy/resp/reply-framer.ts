import { CR, LF, MINUS, ProtocolError, ZERO } from './frames.js';

const [LINE, BLOB, LIST, MAP, ATTRIBUTE] = [1, 2, 3, 4, 5];

const SHAPES = new Uint8Array(256);
for (const [types, shape] of [
  ['+-:_,#(', LINE],
  ['$=!', BLOB],
  ['*~>', LIST],
  ['%', MAP],
  ['|', ATTRIBUTE],
] as const) {
  for (const type of Buffer.from(types)) SHAPES[type] = shape;
}

/**
 * Finds where a server's replies end, in RESP2 and RESP3. It keeps no bytes and no stack, only the
 * number of values that are still due, so neither size nor depth costs memory.
 */
export class ReplyFramer {
  private valuesDue = 0;
  private bytesDue = 0;
  /** Of the line that is being read. 0 between lines. */
  private shape = 0;
  private length = 0;
  private isNil = false;
  private afterCr = false;

  /** The place after the reply that begins or goes on at `at`, or -1 if the chunk ends first. */
  scan(chunk: Buffer, at: number): number {
    if (this.valuesDue === 0 && this.bytesDue === 0) this.valuesDue = 1;
    for (;;) {
      if (this.bytesDue > 0) {
        const skipped = Math.min(this.bytesDue, chunk.length - at);
        at += skipped;
        this.bytesDue -= skipped;
        if (this.bytesDue > 0) return -1;
        if (chunk[at - 1] !== LF) throw new ProtocolError('a string is longer than it says');
      }
      if (this.valuesDue === 0) return at;
      at = this.readLine(chunk, at);
      if (at < 0) return -1;
    }
  }

  private readLine(chunk: Buffer, at: number): number {
    if (this.shape === 0) {
      if (at === chunk.length) return -1;
      this.shape = SHAPES[chunk[at++] ?? 0] ?? 0;
      if (this.shape === 0) throw new ProtocolError('a reply has an unknown type');
      this.length = 0;
      this.isNil = this.afterCr = false;
    }
    const { shape } = this;
    while (at < chunk.length) {
      const byte = chunk[at++] ?? 0;
      if (byte === LF && this.afterCr) {
        this.endLine();
        return at;
      }
      this.afterCr = byte === CR;
      if (shape === LINE || byte === CR) continue;
      if (byte === MINUS) this.isNil = true;
      else if (byte >= ZERO && byte <= ZERO + 9) this.length = this.length * 10 + byte - ZERO;
      else throw new ProtocolError('a length is not a number');
    }
    return -1;
  }

  private endLine(): void {
    const { shape, length } = this;
    this.shape = 0;
    // An attribute stands before a value, and is not one itself.
    if (shape !== ATTRIBUTE) this.valuesDue--;
    if (shape === LINE || this.isNil) return;
    if (shape === BLOB) this.bytesDue = length + 2;
    else this.valuesDue += shape === LIST ? length : 2 * length;
  }
}

/** The frames inside an array, a set, a push or a map. None for any other frame. */
export function elementsOf(frame: Buffer): Buffer[] {
  const shape = SHAPES[frame[0] ?? 0];
  if (shape !== LIST && shape !== MAP) return [];
  const framer = new ReplyFramer();
  const elements: Buffer[] = [];
  for (let at = frame.indexOf(LF) + 1; at < frame.length;) {
    const end = framer.scan(frame, at);
    if (end < 0) throw new ProtocolError('a reply is cut short');
    elements.push(frame.subarray(at, end));
    at = end;
  }
  return elements;
}
