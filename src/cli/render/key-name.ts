import { isUtf8 } from 'node:buffer';
import { quoteBytes } from '../../text/wording.js';

/** A key or a tag as `--json` shows it. */
export type JsonBytes = string | { readonly base64: string };

export function bytesToJson(bytes: Buffer): JsonBytes {
  return isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString('base64') };
}

/** One word of a table: as it is where that is unmistakable, else quoted as `--escapes` reads it. */
export function renderKey(bytes: Buffer, limit = 200): string {
  const isPlain =
    bytes.length <= limit && isUtf8(bytes) && /^[^\p{C}\p{Z}"\\]+$/u.test(bytes.toString());
  return isPlain ? bytes.toString() : quoteBytes(bytes, limit);
}

/** A result with each Buffer in it as `JsonBytes`. */
export function withJsonBytes(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return bytesToJson(value);
  if (Array.isArray(value)) return value.map(withJsonBytes);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, one]) => [name, withJsonBytes(one)]));
}
