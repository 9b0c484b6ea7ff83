import type { Argument } from '../../connection/replies.js';

// A frame is the bytes of one whole request or reply.

export type Protocol = 2 | 3;

export const CR = 0x0d;
export const LF = 0x0a;
export const ZERO = 0x30;
export const MINUS = 0x2d;
export const STAR = 0x2a;
export const DOLLAR = 0x24;
export const BANG = 0x21;

export const NOTHING: Buffer = Buffer.alloc(0);
export const OK = status('OK');

/** Bytes that are not RESP. The connection that they came on cannot be used further. */
export class ProtocolError extends Error {}

export function status(text: string): Buffer {
  return Buffer.from(`+${text}\r\n`);
}

/** Text is Latin-1 here, so that what a client or a server sent comes back as the same bytes. */
export function error(text: string): Buffer {
  return Buffer.from(`-${text.replace(/[\r\n]/g, ' ')}\r\n`, 'latin1');
}

export function integer(value: number): Buffer {
  return Buffer.from(`:${value}\r\n`);
}

export function nil(protocol: Protocol): Buffer {
  return Buffer.from(protocol === 3 ? '_\r\n' : '$-1\r\n');
}

export function nilArray(protocol: Protocol): Buffer {
  return Buffer.from(protocol === 3 ? '_\r\n' : '*-1\r\n');
}

export function bulk(value: Argument): Buffer {
  return bulks('', [value]);
}

/** Text for people, as from INFO. */
export function verbatim(text: string, protocol: Protocol): Buffer {
  const head = protocol === 3 ? `=${text.length + 4}\r\ntxt:` : `$${text.length}\r\n`;
  return Buffer.from(`${head}${text}\r\n`, 'latin1');
}

export function array(frames: readonly Buffer[], type = '*'): Buffer {
  const length = type === '%' ? frames.length / 2 : frames.length;
  return Buffer.concat([Buffer.from(`${type}${length}\r\n`), ...frames]);
}

/** An array of bulk strings, which is also the form of a request. */
export function strings(values: readonly Argument[]): Buffer {
  return bulks(`*${values.length}\r\n`, values);
}

function bulks(head: string, values: readonly Argument[]): Buffer {
  const all = values.map((value) => (Buffer.isBuffer(value) ? value : Buffer.from(`${value}`)));
  let size = head.length;
  for (const { length } of all) size += `${length}`.length + length + 5;
  const frame = Buffer.allocUnsafe(size);
  let at = frame.write(head, 'latin1');
  for (const bytes of all) {
    at += frame.write(`$${bytes.length}\r\n`, at, 'latin1');
    frame.set(bytes, at);
    at += bytes.length;
    frame[at++] = CR;
    frame[at++] = LF;
  }
  return frame;
}

export function isError(frame: Buffer): boolean {
  return frame[0] === MINUS || frame[0] === BANG;
}

/** What a frame that is no aggregate says, without its type and its length. */
export function contentOf(frame: Buffer): Buffer {
  const type = String.fromCharCode(frame[0] ?? 0);
  if (!'$=!'.includes(type)) return frame.subarray(1, -2);
  return frame.subarray(frame.indexOf(LF) + (type === '=' ? 5 : 1), -2);
}

export function textOf(frame: Buffer): string {
  return contentOf(frame).toString('latin1');
}

/** The first word of an error, which is the protocol's own code for it. */
export function codeOf(frame: Buffer): string | undefined {
  if (!isError(frame)) return undefined;
  return contentOf(frame).toString('latin1', 0, 32).split(' ', 1)[0];
}

export function isNil(frame: Buffer): boolean {
  return frame[0] === 0x5f || ((frame[0] === DOLLAR || frame[0] === STAR) && frame[1] === MINUS);
}
