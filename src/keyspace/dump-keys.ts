import { createHash } from 'node:crypto';
import { runsWithin } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { tryScript } from '../cluster/read-script.js';
import {
  asBytes,
  asList,
  asNumber,
  asTime,
  type Command,
  type Reply,
} from '../connection/replies.js';
import { measureKeys, NEVER_SAMPLED_BYTES, WALKED_BYTES } from './key-sizes.js';
import { roomOf } from './reply-room.js';

// Smaller keys are many, and a size for each would slow the reply down.
const SMALL_BYTES = 512;
const CLOCK_TRIES = 10;

/** As PTTL and PEXPIRETIME say it. */
export const [NEVER, GONE] = [-1, -2];

export interface DumpedKey {
  readonly key: Buffer;
  /** In milliseconds since 1970, or NEVER, or GONE. */
  readonly expiresAt: number;
  /** No script read that time, so it can be a little off if the server lacks PEXPIRETIME. */
  readonly mayBeOff?: boolean;
  /** What DUMP gave. A key that is large or gone has none. */
  readonly payload?: Buffer;
  /** No less than the memory that a key with a payload takes. */
  readonly bytes?: number;
  /** The name of a command that makes the whole value, and its arguments after the key. */
  readonly recipe?: readonly Buffer[];
}

export interface DumpOptions {
  /** Asks for the recipes of values that are small enough to have one. */
  readonly recipes?: boolean;
  /** Gives a payload even for a large key, if the server can send it. */
  readonly whole?: boolean;
}

// Before Redis 7 there is only PTTL, which gives an exact time if the clock stood still around it.
export const EXPIRY_OF = `
local call, exact = redis.call, nil
local function now()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function expiryOf(key)
  if exact == nil then exact = type(redis.pcall('PEXPIRETIME', key)) == 'number' end
  if exact then return math.min(call('PEXPIRETIME', key), 2 ^ 53 - 1) end
  local at = call('PTTL', key)
  for _ = 1, at < 0 and 0 or ${CLOCK_TRIES} do
    local before = now()
    at = before + call('PTTL', key)
    if now() == before then break end
  end
  return math.min(at, 2 ^ 53 - 1)
end`;

// A plain MEMORY USAGE guesses from five elements. Where it says enough already, a walk is spared.
const SIZE_OF = `
local function sizeOf(key, enough)
  local size = redis.call('MEMORY', 'USAGE', key)
  if not size or size <= ${NEVER_SAMPLED_BYTES} or size > enough then return size end
  return redis.call('MEMORY', 'USAGE', key, 'SAMPLES', '0')
end`;

// Gives an expiry time and a value for each key, until it has gathered enough for one reply.
const DUMP_SCRIPT = `${EXPIRY_OF}${SIZE_OF}
local function fieldsExpire(key, items)
  local names = {}
  for i = 1, #items, 2 do names[#names + 1] = items[i] end
  for _, time in ipairs(redis.pcall('HPEXPIRETIME', key, 'FIELDS', #names, unpack(names))) do
    if time ~= -1 then return true end
  end
end
local function recipeOf(key, size)
  local kind, name, items = call('TYPE', key).ok, nil, nil
  if kind == 'string' then return {'SET', call('GET', key)} end
  if size > 65536 then return nil end
  if kind == 'list' then name, items = 'RPUSH', call('LRANGE', key, '0', '-1')
  elseif kind == 'set' then name, items = 'SADD', call('SMEMBERS', key)
  elseif kind == 'hash' then name, items = 'HSET', call('HGETALL', key)
  elseif kind == 'zset' then
    name, items = 'ZADD', call('ZRANGE', key, '0', '-1', 'WITHSCORES')
    for i = 1, #items, 2 do items[i], items[i + 1] = items[i + 1], items[i] end
  end
  if not items or #items == 0 or #items > 4000 then return nil end
  if kind == 'hash' and fieldsExpire(key, items) then return nil end
  return {name, unpack(items)}
end
local reply, large = {}, tonumber(ARGV[2])
local budget = large
for i = 3, #ARGV do
  local key, value = ARGV[i], false
  local size = sizeOf(key, large)
  if size and size <= large then
    if size > budget then break end
    value = call('DUMP', key)
    size = math.max(size, value and #value or 0)
    if value and ARGV[1] == '1' then value = {value, size, recipeOf(key, size)}
    elseif value and size > ${SMALL_BYTES} then value = {value, size} end
  end
  reply[2 * i - 5], reply[2 * i - 4] = expiryOf(key), value
  budget = budget - math.min(size or 0, value and large or large / 16)
  if budget < 0 then break end
end
return reply`;

// Gives the sizes of the first keys, until it has walked enough for one call.
const SIZES_SCRIPT = `${SIZE_OF}
local sizes, budget = {}, ${WALKED_BYTES}
for i, key in ipairs(ARGV) do
  sizes[i] = sizeOf(key, math.huge) or 0
  budget = budget - sizes[i]
  if budget < 0 then break end
end
return sizes`;

// Takes a key, its expiry time and the SHA-1 of its payload in turn, and gives 1 for each key gone.
const DELETE_SCRIPT = `${EXPIRY_OF}
local gone = {}
for i = 1, #ARGV, 3 do
  local key = ARGV[i]
  local at, payload = expiryOf(key), call('DUMP', key)
  local same = payload and at == tonumber(ARGV[i + 1]) and redis.sha1hex(payload) == ARGV[i + 2]
  if same then call('UNLINK', key) end
  local expired = not payload and ARGV[i + 1] ~= '${NEVER}' and tonumber(ARGV[i + 1]) <= now()
  gone[#gone + 1] = (same or expired) and 1 or 0
end
return gone`;

/** Reads many keys of one server. */
export class KeyDumper {
  /** Without scripts, keys are measured first, and it is a waste to measure more than will fit. */
  private keysACall = Infinity;

  constructor(readonly connection: NodeConnection) {}

  /** The true memory that each key takes, and 0 for one that does not exist. */
  async sizes(keys: readonly Buffer[]): Promise<number[]> {
    const sizes: number[] = [];
    while (sizes.length < keys.length) {
      const rest = keys.slice(sizes.length);
      const some = await roomOf(this.connection).inTurn(
        async () =>
          (await this.evaluate(SIZES_SCRIPT, rest))?.map(asNumber) ??
          measureKeys(this.connection, rest),
      );
      for (const size of some) sizes.push(size);
    }
    return sizes;
  }

  /** All of these keys in order, as many at a time as the server has room to send. */
  async *dump(keys: readonly Buffer[], options: DumpOptions = {}): AsyncGenerator<DumpedKey[]> {
    const room = roomOf(this.connection);
    for (let rest = keys; rest.length > 0;) {
      const read = (): Promise<DumpedKey[]> => room.inTurn(() => this.dumpFirst(rest, options));
      const dumps = await (options.whole ? read() : room.retrying(read));
      rest = rest.slice(dumps.length);
      yield dumps;
    }
  }

  /**
   * Deletes, in one step, those that are still as they were dumped. Gives the others, which are all
   * of them where scripts may not run.
   */
  async deleteUnchanged(dumps: readonly DumpedKey[]): Promise<DumpedKey[]> {
    const witnesses = dumps.flatMap(({ key, expiresAt, payload = '' }) => [
      key,
      expiresAt,
      createHash('sha1').update(payload).digest('hex'),
    ]);
    const [reply] = await this.connection.pipeline([['EVAL', DELETE_SCRIPT, 0, ...witnesses]]);
    if (reply instanceof ReplyError && !reply.unavailable) throw reply;
    const gone = reply instanceof ReplyError ? [] : asList(reply);
    return dumps.filter((_, index) => gone[index] !== 1);
  }

  private async evaluate(
    script: string,
    args: readonly (Buffer | number)[],
  ): Promise<Reply[] | undefined> {
    if (roomOf(this.connection).isScarce) return undefined;
    const reply = await tryScript(this.connection, script, args);
    return reply ? asList(reply) : undefined;
  }

  /** The first of these keys, at least one. */
  private async dumpFirst(keys: readonly Buffer[], options: DumpOptions): Promise<DumpedKey[]> {
    const { recipes = false, whole = false } = options;
    const room = roomOf(this.connection);
    const largeBytes = whole ? room.wholeBytes : room.callBytes;
    const flat = await this.evaluate(DUMP_SCRIPT, [Number(recipes), largeBytes, ...keys]);
    if (!flat) return this.dumpByCommands(keys, largeBytes);
    return keys
      .slice(0, flat.length / 2)
      .map((key, at) => dumped(key, flat[2 * at], flat[2 * at + 1]));
  }

  private async dumpByCommands(keys: readonly Buffer[], largeBytes: number): Promise<DumpedKey[]> {
    const sizes = await measureKeys(this.connection, keys.slice(0, this.keysACall));
    const weightOf = (size: number): number => (size > largeBytes ? 0 : size);
    const [fitting = []] = runsWithin(sizes, largeBytes, weightOf);
    const some = keys.slice(0, fitting.length);
    this.keysACall = 2 * some.length + 16;
    const [payloads, times] = await Promise.all([
      Promise.all(
        some.map(async (key, at) =>
          (sizes[at] ?? 0) > largeBytes ? null : this.connection.call('DUMP', key),
        ),
      ),
      expiryTimes(this.connection, some),
    ]);
    return some.map((key, at) => {
      const payload = payloads[at];
      return { ...dumped(key, times[at], payload && [payload, sizes[at] ?? 0]), mayBeOff: true };
    });
  }
}

/** Each is in milliseconds since 1970, or NEVER, or GONE. */
export async function expiryTimes(
  connection: NodeConnection,
  keys: readonly Buffer[],
): Promise<number[]> {
  const safe = (time: number): number => Math.min(time, Number.MAX_SAFE_INTEGER);
  const exact = await connection.pipeline(keys.map((key) => ['PEXPIRETIME', key]));
  if (!exact.some((reply) => reply instanceof Error)) return exact.map(asNumber).map(safe);
  return (await timesFromTtls(connection, keys, CLOCK_TRIES)).map(safe);
}

/** As in the script, a key is asked for again if the clock moved on while its PTTL was read. */
async function timesFromTtls(
  connection: NodeConnection,
  keys: readonly Buffer[],
  tries: number,
): Promise<number[]> {
  const asks = keys.flatMap((key): Command[] => [['PTTL', key], ['TIME']]);
  const replies = await connection.batch([['TIME'], ...asks]);
  const readings = keys.map((key, at) => {
    const [before, ttl, after] = replies.slice(2 * at, 2 * at + 3);
    const [now, left] = [asTime(before), asNumber(ttl)];
    return { key, time: left < 0 ? left : now + left, isExact: left < 0 || now === asTime(after) };
  });
  const rough = tries > 1 ? readings.filter(({ isExact }) => !isExact) : [];
  if (rough.length > 0) {
    const better = await timesFromTtls(
      connection,
      rough.map(({ key }) => key),
      tries - 1,
    );
    for (const [at, reading] of rough.entries()) reading.time = better[at] ?? reading.time;
  }
  return readings.map(({ time }) => time);
}

function dumped(key: Buffer, time: Reply | undefined, value: Reply | undefined): DumpedKey {
  const expiresAt = asNumber(time);
  if (!value || expiresAt === GONE) return { key, expiresAt };
  if (!Array.isArray(value)) return { key, expiresAt, payload: asBytes(value), bytes: SMALL_BYTES };
  const [payload, size, recipe] = value;
  const parts = recipe ? asList(recipe).map(asBytes) : undefined;
  return { key, expiresAt, payload: asBytes(payload), bytes: asNumber(size), recipe: parts };
}
