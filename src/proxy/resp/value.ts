import { LIMITS } from '../limits.js';
import { array, bulk, contentOf, isNil } from './frames.js';
import { elementsOf } from './reply-framer.js';

/** A reply as a tree, from which the same bytes can be made again. */
export type Value =
  | Buffer
  /** A map is flat: a name, its value, the next name. */
  | { type: '*' | '~' | '>' | '%'; items: Value[] }
  /** Any other frame, whole. */
  | { raw: Buffer };

/** A bulk string becomes its bytes. What nests too deep stays raw. */
export function decode(frame: Buffer, depth = 0): Value {
  if (isNil(frame) || depth >= LIMITS.nesting) return { raw: frame };
  const type = String.fromCharCode(frame[0] ?? 0);
  if (type === '$') return contentOf(frame);
  if (type !== '*' && type !== '~' && type !== '>' && type !== '%') return { raw: frame };
  return { type, items: elementsOf(frame).map((element) => decode(element, depth + 1)) };
}

export function encode(value: Value): Buffer {
  if (Buffer.isBuffer(value)) return bulk(value);
  return 'raw' in value ? value.raw : array(value.items.map(encode), value.type);
}
