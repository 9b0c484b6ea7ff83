import { failure } from '../errors/rct-error.js';
import { quoteBytes } from '../text/wording.js';

const NOTHING = Buffer.alloc(0);

/**
 * Finds the end of an RDB in a replication stream. A server that saves to disk first announces
 * `$LENGTH`; one that sends as it saves announces `$EOF:MARK`, and repeats the mark at the end.
 */
export class RdbFraming {
  done = false;
  private remaining = 0;
  private readonly mark?: Buffer;
  /** The last bytes seen, which may turn out to be the start of the mark. */
  private held: Buffer = NOTHING;

  constructor(node: string, header: string) {
    const [, length, mark] = /^\$(?:([1-9]\d{0,14})|EOF:(.{40}))$/s.exec(header) ?? [];
    if (mark !== undefined) this.mark = Buffer.from(mark, 'latin1');
    else if (length !== undefined) this.remaining = Number(length);
    else {
      throw failure(
        'bad-reply',
        `${node} answered SYNC with ${quoteBytes(Buffer.from(header, 'latin1'), 60)}.`,
        'Check that this is a Redis or Valkey node, and not a proxy.',
      );
    }
  }

  /** Gives the bytes that are now known to belong to the RDB. */
  take(chunk: Buffer): Buffer {
    if (!this.mark) {
      const part = chunk.subarray(0, Math.min(chunk.length, this.remaining));
      this.remaining -= part.length;
      this.done = this.remaining === 0;
      return part;
    }
    const bytes = Buffer.concat([this.held, chunk]);
    const markAt = bytes.indexOf(this.mark);
    this.done = markAt >= 0;
    const end = this.done ? markAt : Math.max(0, bytes.length - this.mark.length);
    this.held = bytes.subarray(end);
    return bytes.subarray(0, end);
  }
}
