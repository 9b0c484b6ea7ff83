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
}

/** For a node whose counters cannot be compared, such as one that has restarted. */
export const UNKNOWN_ACTIVITY: Activity = {
  slotRemovals: Infinity,
  keyRemovals: 0,
  expired: 0,
  writes: 0,
  evicted: 0,
};

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

// Any write that is not listed is taken to remove a key, so that a new command raises no alarm.
const NEVER_REMOVES = words(`set setex psetex setnx getset mset msetnx append setrange setbit
  bitfield incr incrby incrbyfloat decr decrby persist restore copy hset hsetnx hmset hincrby
  hincrbyfloat lpush rpush lpushx rpushx linsert lset sadd zadd zincrby geoadd pfadd pfmerge xadd
  xdel xtrim xack xclaim xautoclaim xreadgroup xsetid xgroup function`);
// These are the move itself, or a loss that no application means to cause in the middle of one.
const NO_EXCUSE = words('migrate restore-asking cluster trimslots flushall flushdb sflush');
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
  const entries = asList(await connection.send(['COMMAND', 'INFO', 'info', ...called])).slice(1);
  let [slotRemovals, writes] = [0, 0];
  // A hash goes with its last field.
  let keyRemovals = rise('expired_subkeys') + rise('expired_fields');
  for (const [index, name] of called.entries()) {
    const [entry, [command = name]] = [entries[index], name.split('|')];
    // A command that has been renamed is counted under a name that COMMAND does not know.
    const isWrite = !entry || asList(asList(entry)[2]).map(asText).includes('write');
    if (!isWrite || NO_EXCUSE.has(command)) continue;
    const calls = rise(`cmdstat_${name}`);
    writes += calls;
    if (REMOVES_MANY.test(command)) slotRemovals += calls;
    else if (!NEVER_REMOVES.has(command)) keyRemovals += calls;
  }
  const [expired, evicted] = [rise('expired_keys'), rise('evicted_keys')];
  return { slotRemovals, keyRemovals, writes, expired, evicted };
}

export function addActivity(a: Activity, b: Activity): Activity {
  return {
    slotRemovals: a.slotRemovals + b.slotRemovals,
    keyRemovals: a.keyRemovals + b.keyRemovals,
    expired: a.expired + b.expired,
    writes: a.writes + b.writes,
    evicted: a.evicted + b.evicted,
  };
}

/** How many of the keys that are missing from some slots no such activity can explain. */
export function unexplained(missingBySlot: Iterable<number>, activity: Activity): number {
  const rest = [...missingBySlot].sort((a, b) => b - a).slice(activity.slotRemovals);
  const missing = sum(rest);
  return Math.max(0, missing - activity.keyRemovals - activity.expired);
}

function counter(info: ServerInfo | undefined, field: string): number {
  return Number(/\d+/.exec(info?.fields.get(field) ?? '')?.[0] ?? 0);
}
