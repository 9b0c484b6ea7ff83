import { Queue } from '../../collections/queue.js';
import { LIMITS } from '../limits.js';
import { CR, DOLLAR, LF, MINUS, NOTHING, ProtocolError, STAR, strings, ZERO } from './frames.js';
import { splitInline } from './inline.js';

// What a chunk costs beside its bytes, so that a trickle of single bytes counts for what it takes.
const CHUNK_COST = 256;
const LONGEST_NUMBER = 19;
const [INCOMPLETE, INVALID, NEGATIVE] = [-1, -2, -3];

/**
 * Cuts a client's bytes into requests. It is at least as strict as any server, because a request
 * that a server could not read would end a connection that other clients share.
 */
export class RequestFramer {
  // The request that `next` found. An inline one has been put into the usual form.
  buffer = NOTHING;
  start = 0;
  end = 0;
  count = 0;
  nameStart = 0;
  nameEnd = 0;
  /** The first argument after the name. */
  keyStart = 0;
  keyEnd = 0;
  /** When its last bytes arrived. */
  arrivedAt = 0;

  /** The least size of the request that is not yet whole. */
  claimedBytes = 0;
  private readonly chunks = new Queue<{ bytes: Buffer; arrivedAt: number }>();
  private queuedBytes = 0;
  private input = NOTHING;
  /** Memory of our own that `input` is the beginning of, with room for more. */
  private storage = NOTHING;
  /** Where the next request begins in `input`, and how much of it has been checked. */
  private at = 0;
  private checked = 0;
  private argumentsDue = 0;
  private afterNumber = 0;

  /** All that has arrived and is not yet a request. */
  get bytes(): number {
    return this.queuedBytes + this.input.length - this.at;
  }

  push(bytes: Buffer, arrivedAt: number): void {
    if (this.at === this.input.length && this.chunks.length === 0) {
      this.begin(bytes, arrivedAt);
    } else {
      this.chunks.push({ bytes, arrivedAt });
      this.queuedBytes += bytes.length + CHUNK_COST;
    }
  }

  /** Finds the next request, if it is whole. Throws a ProtocolError. */
  next(): boolean {
    do {
      while (this.at < this.input.length) {
        if (!(this.input[this.at] === STAR ? this.readArray() : this.readInline())) break;
        this.checked = this.claimedBytes = 0;
        if (this.count > 0) return true;
      }
    } while (this.takeChunk());
    this.buffer = NOTHING;
    if (this.at === this.input.length) this.begin(NOTHING, 0);
    return false;
  }

  frame(): Buffer {
    return this.buffer.subarray(this.start, this.end);
  }

  /** Forgets all that is not yet a request. */
  clear(): void {
    this.chunks.takeAll();
    this.queuedBytes = this.checked = this.claimedBytes = 0;
    this.begin(NOTHING, 0);
  }

  private begin(bytes: Buffer, arrivedAt: number): void {
    this.input = bytes;
    this.storage = NOTHING;
    this.at = 0;
    this.arrivedAt = arrivedAt;
  }

  private takeChunk(): boolean {
    const chunk = this.chunks.shift();
    if (!chunk) return false;
    const { bytes, arrivedAt } = chunk;
    this.queuedBytes -= bytes.length + CHUNK_COST;
    const rest = this.input.length - this.at;
    if (rest === 0) {
      this.begin(bytes, arrivedAt);
      return true;
    }
    // Requests that are under way point into the storage, so it is only ever added to.
    if (this.input.length + bytes.length > this.storage.length) {
      // A claim alone gets no memory: a good part of it must have come.
      const claim = this.claimedBytes <= 16 * rest ? this.claimedBytes : 0;
      this.storage = Buffer.allocUnsafe(Math.max(2 * rest, claim) + bytes.length);
      this.input = this.storage.subarray(0, this.input.copy(this.storage, 0, this.at));
      this.at = 0;
    }
    this.storage.set(bytes, this.input.length);
    this.input = this.storage.subarray(0, this.input.length + bytes.length);
    this.arrivedAt = arrivedAt;
    return true;
  }

  private readArray(): boolean {
    const { input, at: start } = this;
    let at = start + this.checked;
    if (at === start) {
      const count = this.readNumber(at + 1);
      if (count === INCOMPLETE) return false;
      if (count === INVALID || count > LIMITS.requestArguments) {
        throw new ProtocolError('invalid multibulk length');
      }
      this.count = this.argumentsDue = Math.max(0, count);
      at = this.afterNumber;
    }
    // These places count from the start, which moves when the request is copied.
    for (; this.argumentsDue > 0; this.argumentsDue--) {
      this.claimedBytes = this.checked = at - start;
      if (at === input.length) return false;
      if (input[at] !== DOLLAR) {
        throw new ProtocolError(`expected '$', got '${String.fromCharCode(input[at] ?? 0)}'`);
      }
      const length = this.readNumber(at + 1);
      if (length === INCOMPLETE) return false;
      const from = this.afterNumber;
      at = from + length + 2;
      this.claimedBytes = at - start;
      if (length < 0 || this.claimedBytes > LIMITS.requestBytes) {
        throw new ProtocolError('invalid bulk length');
      }
      if (at > input.length) return false;
      if (input[at - 2] !== CR || input[at - 1] !== LF) {
        throw new ProtocolError('invalid CRLF in request');
      }
      if (this.argumentsDue === this.count) {
        this.nameStart = from - start;
        this.nameEnd = at - 2 - start;
      } else if (this.argumentsDue === this.count - 1) {
        this.keyStart = from - start;
        this.keyEnd = at - 2 - start;
      }
    }
    this.buffer = input;
    this.start = start;
    this.end = this.at = at;
    this.nameStart += start;
    this.nameEnd += start;
    this.keyStart += start;
    this.keyEnd += start;
    return true;
  }

  private readNumber(from: number): number {
    const { input } = this;
    const first = input[from] === MINUS ? from + 1 : from;
    let value = 0;
    for (let at = first; at < input.length; at++) {
      const digit = (input[at] ?? 0) - ZERO;
      if (digit >= 0 && digit <= 9) {
        if ((at > first && value === 0) || at - first >= LONGEST_NUMBER) return INVALID;
        value = value * 10 + digit;
        continue;
      }
      if (input[at] !== CR || at === first) return INVALID;
      if (at + 1 === input.length) break;
      if (input[at + 1] !== LF) return INVALID;
      this.afterNumber = at + 2;
      if (first === from) return value;
      return value === 0 ? INVALID : NEGATIVE;
    }
    return INCOMPLETE;
  }

  private readInline(): boolean {
    const { input, at } = this;
    const end = input.indexOf(LF, at + this.checked);
    this.claimedBytes = this.checked = (end < 0 ? input.length : end) - at;
    if (this.checked > LIMITS.inlineBytes) throw new ProtocolError('too big inline request');
    if (end < 0) return false;
    const words = splitInline(input.subarray(at, input[end - 1] === CR ? end - 1 : end));
    [this.input, this.at, this.checked] = [strings(words), 0, 0];
    this.readArray();
    [this.input, this.at] = [input, end + 1];
    return true;
  }
}

/** The words of a request that a RequestFramer has passed. They share its memory. */
export function argumentsOf(frame: Buffer): Buffer[] {
  const words: Buffer[] = [];
  for (let at = frame.indexOf(LF) + 1; at < frame.length;) {
    let length = 0;
    while (frame[++at] !== CR) length = length * 10 + (frame[at] ?? 0) - ZERO;
    words.push(frame.subarray(at + 2, at + 2 + length));
    at += length + 4;
  }
  return words;
}
