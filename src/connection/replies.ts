import { pairsOf } from '../collections/groups.js';
import { failure, type RctError } from '../errors/rct-error.js';

export type Argument = string | number | Buffer;
export type Command = readonly [name: string, ...args: Argument[]];

/**
 * A RESP2 reply. Strings stay bytes, an integer is a bigint only where a number would round it, and
 * an error inside a list (as from EXEC) is an Error.
 */
export type Reply = Buffer | number | bigint | null | Error | Reply[];

export function asBytes(reply: Reply | undefined): Buffer {
  if (Buffer.isBuffer(reply)) return reply;
  throw unexpected('a string');
}

export function asText(reply: Reply | undefined): string {
  const isInteger = typeof reply === 'number' || typeof reply === 'bigint';
  return isInteger ? String(reply) : asBytes(reply).toString();
}

export function asNumber(reply: Reply | undefined): number {
  const value = typeof reply === 'number' ? reply : Number(asText(reply));
  if (Number.isNaN(value)) throw unexpected('a number');
  return value;
}

export function asList(reply: Reply | undefined): Reply[] {
  if (Array.isArray(reply)) return reply;
  throw unexpected('a list');
}

/** A flat list of names and values, which is how RESP2 sends a map. */
export function asMap(reply: Reply | undefined): Map<string, Reply> {
  return new Map(pairsOf(asList(reply)).map(([name, value]) => [asText(name), value]));
}

function unexpected(shape: string): RctError {
  return failure(
    'bad-reply',
    `A server sent a reply that is not ${shape}, although rct expected one.`,
    'Run again with --verbose to see the command, and check that no proxy is in the way.',
  );
}

/** The reply to TIME, in milliseconds since 1970. */
export function asTime(reply: Reply | undefined): number {
  const [seconds, microseconds] = asList(reply);
  return asNumber(seconds) * 1000 + Math.floor(asNumber(microseconds) / 1000);
}
