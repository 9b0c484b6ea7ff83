import { PREFIX_BYTES, withoutPrefix } from '../../formats/stored-names.js';
import type { Value } from '../resp/value.js';

export type ReplyEdit = (reply: Value) => Value;

const QUOTED_PREFIX = /(?<=')\{\w+\}/g;

export function withItems(value: Value, edit: (items: Value[]) => Value[]): Value {
  return 'items' in value ? { ...value, items: edit(value.items) } : value;
}

/** Edits the items of a list or a map whose places pass the test. */
export function atItems(test: (place: number) => boolean, edit: ReplyEdit): ReplyEdit {
  return (value) =>
    withItems(value, (items) => items.map((one, at) => (test(at) ? edit(one) : one)));
}

export const asKey: ReplyEdit = (value) =>
  Buffer.isBuffer(value) ? (withoutPrefix(value) ?? value) : value;

/** A name without a prefix is not a key that a client of the proxy could use. */
export const asKeys: ReplyEdit = (value) =>
  withItems(value, (names) =>
    names.flatMap((name) => (Buffer.isBuffer(name) ? (withoutPrefix(name) ?? []) : name)),
  );

export const asScanPage = atItems((at) => at === 1, asKeys);

const keyFirst = atItems((at) => at === 0, asKey);

/** RESP3 has a map from each key to its entries, and RESP2 a list of pairs. */
const asStreams: ReplyEdit = (value) =>
  'type' in value && value.type === '%'
    ? atItems((at) => at % 2 === 0, asKey)(value)
    : atItems(() => true, keyFirst)(value);

/** An error such as NOGROUP has the key in quotes. */
const asError: ReplyEdit = (value) => {
  if (!('raw' in value) || value.raw.toString('latin1', 0, 1) !== '-') return value;
  const text = value.raw
    .toString('latin1')
    .replace(QUOTED_PREFIX, (prefix) => withoutPrefix(Buffer.from(prefix))?.toString() ?? prefix);
  return { raw: Buffer.from(text, 'latin1') };
};

/** A script may give back its KEYS, or names that it has made from them, anywhere in its reply. */
export function asScriptReply(stored: Buffer): ReplyEdit {
  const prefix = stored.subarray(0, PREFIX_BYTES);
  const edit: ReplyEdit = (value) => {
    if (!Buffer.isBuffer(value)) return withItems(value, (items) => items.map(edit));
    return prefix.equals(value.subarray(0, PREFIX_BYTES)) ? value.subarray(PREFIX_BYTES) : value;
  };
  return edit;
}

const each = (names: string, edit: ReplyEdit): [string, ReplyEdit][] =>
  names.split(', ').map((name) => [name, edit]);

/** The commands that take keys and give some of them back. */
export const REPLY_EDITS: ReadonlyMap<string, ReplyEdit> = new Map([
  ...each('BLPOP, BRPOP, LMPOP, BLMPOP, BZPOPMIN, BZPOPMAX, ZMPOP, BZMPOP', keyFirst),
  ...each('XREAD, XREADGROUP', (reply) => asStreams(asError(reply))),
  ...each(
    'XPENDING, XCLAIM, XAUTOCLAIM, XNACK, XINFO, XINFO CONSUMERS, XGROUP, XGROUP SETID, XGROUP CREATECONSUMER, XGROUP DELCONSUMER',
    asError,
  ),
]);
