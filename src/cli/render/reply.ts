import { isUtf8 } from 'node:buffer';
import { ReplyError } from '../../connection/node-errors.js';
import type { Reply } from '../../connection/replies.js';
import { printable, quoteBytes } from '../../text/wording.js';
import { bytesToJson } from './key-name.js';

/**
 * A string that is not UTF-8 is `{ base64 }`, an error inside a list is `{ error }`, and an integer
 * beyond 2^53 is a decimal string.
 */
export type JsonReply =
  string | number | null | { readonly base64: string } | { readonly error: string } | JsonReply[];

export function replyToJson(reply: Reply): JsonReply {
  if (Array.isArray(reply)) return reply.map(replyToJson);
  if (reply instanceof Error) return { error: textOfError(reply) };
  if (typeof reply === 'bigint') return String(reply);
  return Buffer.isBuffer(reply) ? bytesToJson(reply) : reply;
}

/** A reply laid out as redis-cli does. Text stands as it is, and other bytes are quoted. */
export function renderReply(reply: Reply): string {
  return linesOf(reply, false).join('\n');
}

function linesOf(reply: Reply, inList: boolean): string[] {
  if (reply === null) return ['(nil)'];
  if (typeof reply === 'number' || typeof reply === 'bigint') return [`(integer) ${reply}`];
  if (reply instanceof Error) return [`(error) ${textOfError(reply)}`];
  if (Buffer.isBuffer(reply)) return linesOfString(reply, inList);
  if (reply.length === 0) return ['(empty array)'];
  const width = `${reply.length}) `.length;
  return reply.flatMap((item, index) =>
    linesOf(item, true).map((line, row) => (row ? '' : `${index + 1}) `).padStart(width) + line),
  );
}

function linesOfString(bytes: Buffer, inList: boolean): string[] {
  const lines = isUtf8(bytes) ? bytes.toString().split(/\r?\n/) : [];
  const isText = bytes.length > 0 && lines.length > 0 && lines.every((l) => printable(l) === l);
  if (!isText || (inList && lines.length > 1)) return [quoteBytes(bytes, Infinity)];
  if (inList) return [`"${bytes.toString().replace(/["\\]/g, '\\$&')}"`];
  return lines.at(-1) === '' ? lines.slice(0, -1) : lines;
}

function textOfError(error: Error): string {
  return error instanceof ReplyError ? error.reply : printable(error.message);
}
