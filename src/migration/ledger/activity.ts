import { sum } from '../../collections/totals.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { asList, asText } from '../../connection/replies.js';
import type { ServerInfo } from '../../topology/server-info.js';

/** The most that clients and expiry can have removed from a node in some span of time. */
export interface Activity {
  /** Calls that can remove any number of keys, which in a cluster all lie in one slot. */
  readonly slotRemovals: number;
  /** Calls and events that can remove one key. */
  readonly keyRemovals: number;
  readonly expired: number;
  /** Any write may have shortened the life of a key. */
  readonly writes: number;
  readonly evicted: number;
  /** Calls that empty a whole node or database. */
  readonly flushes: number;
}

export const NO_ACTIVITY: Activity = {
  slotRemovals: 0,
  keyRemovals: 0,
  expired: 0,
  writes: 0,
  evicted: 0,
  flushes: 0,
};

/** For a node whose counters cannot be compared, such as one that has restarted. */
export const UNKNOWN_ACTIVITY: Activity = { ...NO_ACTIVITY, slotRemovals: Infinity };

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

// Any write that is not listed is taken to remove a key, so that a new command raises no alarm.
const NEVER_REMOVES = words(`set setex psetex setnx getset mset msetnx append setrange setbit
  bitfield incr incrby incrbyfloat decr decrby persist restore copy hset hsetnx hmset hincrby
  hincrbyfloat lpush rpush lpushx rpushx linsert lset sadd zadd zincrby geoadd pfadd pfmerge xadd
  xdel xtrim xack xclaim xautoclaim xreadgroup xsetid xgroup function`);
// These are the move itself, or a loss that no application means to cause in the middle of one.
const NO_EXCUSE = words('migrate restore-asking cluster trimslots flushall flushdb sflush');
// For a user who may not ask which commands write: the usual ones that do not.
const USUAL_READS = words(`get mget exists type ttl pttl strlen hget hmget hgetall hlen lrange llen
  smembers sismember scard zrange zscore zcard xrange xread xlen scan dbsize dump memory ping echo
  info config client command hello auth select asking multi exec watch wait eval evalsha eval_ro
  script publish subscribe replconf psync`);
const REMOVES_MANY = /^(del|unlink|msetex)$|\./;

/** What a node did between two readings of its counters. */
export async function activityBetween(
  connection: NodeConnection,
  before: ServerInfo | undefined,
  after: ServerInfo,
): Promise<Activity> {
  if (before?.runId !== after.runId) return UNKNOWN_ACTIVITY;
  const rise = (field: string): number => counter(after, field) - counter(before, field);
  if (rise('total_commands_processed') <= 0) return UNKNOWN_ACTIVITY;
  const called = [...after.fields.keys()]
    .filter((field) => field.startsWith('cmdstat_') && rise(field) > 0)
    .map((field) => field.slice('cmdstat_'.length));
  const table = await connection.callIfAvailable('COMMAND', 'INFO', 'info', ...called);
  const entries = table ? asList(table).slice(1) : [];
  let [slotRemovals, writes] = [0, 0];
  // A hash goes with its last field.
  let keyRemovals = rise('expired_subkeys') + rise('expired_fields');
  for (const [index, name] of called.entries()) {
    const [entry, [command = name]] = [entries[index], name.split('|')];
    // A command that has been renamed is counted under a name that COMMAND does not know.
    const isWrite = entry
      ? asList(asList(entry)[2]).map(asText).includes('write')
      : !USUAL_READS.has(command);
    if (!isWrite || NO_EXCUSE.has(command)) continue;
    const calls = rise(`cmdstat_${name}`);
    writes += calls;
    if (REMOVES_MANY.test(command)) slotRemovals += calls;
    else if (!NEVER_REMOVES.has(command)) keyRemovals += calls;
  }
  const [expired, evicted] = [rise('expired_keys'), rise('evicted_keys')];
  const flushes = sum(['flushall', 'flushdb', 'sflush'].map((name) => rise(`cmdstat_${name}`)));
  return { slotRemovals, keyRemovals, writes, expired, evicted, flushes };
}

export function addActivity(a: Activity, b: Activity): Activity {
  return {
    slotRemovals: a.slotRemovals + b.slotRemovals,
    keyRemovals: a.keyRemovals + b.keyRemovals,
    expired: a.expired + b.expired,
    writes: a.writes + b.writes,
    evicted: a.evicted + b.evicted,
    flushes: a.flushes + b.flushes,
  };
}

/** How many of the keys that are missing from some slots no such activity can explain. */
export function unexplained(missingBySlot: Iterable<number>, activity: Activity): number {
  const rest = [...missingBySlot].sort((a, b) => b - a).slice(activity.slotRemovals);
  const missing = sum(rest);
  return Math.max(0, missing - activity.keyRemovals - activity.expired);
}

/** The same activity, if no call has removed more than one key. */
export function oneKeyEach(activity: Activity): Activity {
  const { slotRemovals, keyRemovals } = activity;
  if (slotRemovals === Infinity) return activity;
  return { ...activity, slotRemovals: 0, keyRemovals: keyRemovals + slotRemovals };
}

function counter(info: ServerInfo | undefined, field: string): number {
  return Number(/\d+/.exec(info?.fields.get(field) ?? '')?.[0] ?? 0);
}
