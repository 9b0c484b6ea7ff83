import { asList, type Command, type Reply } from '../connection/replies.js';
import { sumOfReplies } from './across-slots.js';
import type { Routing } from './request.js';
import type { SlotMap } from './slot-map.js';

type Merge = (replies: Reply[]) => Reply;

const first: Merge = ([reply = null]) => reply;

// While a slot moves, one key can be seen on both of its nodes.
const distinct: Merge = (replies) => {
  const keys = replies.flatMap(asList).filter((key) => Buffer.isBuffer(key));
  return [...new Map(keys.map((key) => [key.toString('latin1'), key])).values()];
};

const onAll: Merge = (replies) =>
  asList(replies[0]).map((_, at) => Number(replies.every((reply) => asList(reply)[at] === 1)));

const any: Merge = (keys) => keys[Math.floor(Math.random() * keys.length)] ?? null;

const MERGES = { first, distinct, any, sum: sumOfReplies, 'on-all': onAll };

export type ShardMerge = keyof typeof MERGES;

/** The commands that go to every shard, and how their replies become one. */
export const SHARD_RULES: ReadonlyMap<string, ShardMerge> = new Map([
  ['KEYS', 'distinct'],
  ['DBSIZE', 'sum'],
  ['RANDOMKEY', 'any'],
  ['FLUSHDB', 'first'],
  ['FLUSHALL', 'first'],
  // A script or a function must be wherever its keys may be.
  ['SCRIPT LOAD', 'first'],
  ['SCRIPT FLUSH', 'first'],
  ['SCRIPT EXISTS', 'on-all'],
  ['FUNCTION LOAD', 'first'],
  ['FUNCTION DELETE', 'first'],
  ['FUNCTION FLUSH', 'first'],
  ['FUNCTION RESTORE', 'first'],
]);

export function spansShards(name: string): boolean {
  return SHARD_RULES.has(name);
}

/** One request for each shard. */
export function toEveryShard(
  name: string,
  command: Command,
  repeatable: boolean,
  map: SlotMap,
): Routing {
  const merge = MERGES[SHARD_RULES.get(name) ?? 'first'];
  const replicaWillDo = ['KEYS', 'DBSIZE', 'RANDOMKEY'].includes(name);
  return {
    requests: map.primaries.map((shard) => ({ command, shard, repeatable, replicaWillDo })),
    combine: (replies) => merge(replies.filter((reply) => reply !== null)),
  };
}
