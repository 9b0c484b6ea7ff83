import { createHash } from 'node:crypto';
import type { NodeConnection } from '../connection/node-connection.js';
import { tryScript } from '../connection/read-script.js';
import { serverTime } from '../connection/reads.js';
import { asBytes, asList, asNumber, type Reply } from '../connection/replies.js';

/** A key that takes more memory than this would hold up a server if it went in one command. */
const LARGE_BYTES = 4 * 1024 * 1024;
const BYTES_A_CALL = 4 * 1024 * 1024;

/** As PTTL and PEXPIRETIME say it. */
export const [NEVER, GONE] = [-1, -2];

export interface DumpedKey {
  readonly key: Buffer;
  /** In milliseconds since 1970, or NEVER, or GONE. */
  readonly expiresAt: number;
  /** What DUMP gave. A key that is large or gone has none. */
  readonly payload?: Buffer;
  /** The name of a command that makes the whole value, and its arguments after the key. */
  readonly recipe?: readonly Buffer[];
}

export interface DumpOptions {
  /** Asks for the recipes of values that are small enough to have one. */
  readonly recipes?: boolean;
  readonly largeBytes?: number;
}

// Before Redis 7 there is only PTTL, which gives an exact time if the clock stood still around it.
const EXPIRY_OF = `
local call, exact = redis.call, nil
local function now()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function expiryOf(key)
  if exact == nil then exact = type(redis.pcall('PEXPIRETIME', key)) == 'number' end
  if exact then return math.min(call('PEXPIRETIME', key), 2 ^ 53 - 1) end
  local at = call('PTTL', key)
  for _ = 1, at < 0 and 0 or 10 do
    local before = now()
    at = before + call('PTTL', key)
    if now() == before then break end
  end
  return math.min(at, 2 ^ 53 - 1)
end`;

// Gives an expiry time and a value for each key, until it has gathered enough for one reply.
const DUMP_SCRIPT = `${EXPIRY_OF}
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
local reply, budget, large = {}, ${BYTES_A_CALL}, tonumber(ARGV[2])
for i = 3, #ARGV do
  local key, value = ARGV[i], false
  local size = call('MEMORY', 'USAGE', key)
  if size and size <= large then
    value = call('DUMP', key)
    budget = budget - math.max(size, value and #value or 0)
    if value and ARGV[1] == '1' then value = {value, recipeOf(key, size)} end
  end
  reply[2 * i - 5], reply[2 * i - 4] = expiryOf(key), value
  if budget < 0 then break end
end
return reply`;

const SIZES_SCRIPT = `
local sizes = {}
for i, key in ipairs(ARGV) do sizes[i] = redis.call('MEMORY', 'USAGE', key) end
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
  constructor(readonly connection: NodeConnection) {}

  /** The memory that each key takes, and 0 for one that does not exist. */
  async sizes(keys: readonly Buffer[]): Promise<number[]> {
    const sizes =
      (await this.evaluate(SIZES_SCRIPT, keys)) ??
      (await this.connection.batch(keys.map((key) => ['MEMORY', 'USAGE', key])));
    return sizes.map((size) => asNumber(size ?? 0));
  }

  /** All of these keys in order, a few megabytes at a time. */
  async *dump(keys: readonly Buffer[], options: DumpOptions = {}): AsyncGenerator<DumpedKey[]> {
    const { recipes = false, largeBytes = LARGE_BYTES } = options;
    for (let rest = keys; rest.length > 0;) {
      const flat = await this.evaluate(DUMP_SCRIPT, [Number(recipes), largeBytes, ...rest]);
      const dumps = flat
        ? rest
            .slice(0, flat.length / 2)
            .map((key, at) => dumped(key, flat[2 * at], flat[2 * at + 1]))
        : await this.dumpByCommands(rest, largeBytes);
      rest = rest.slice(dumps.length);
      yield dumps;
    }
  }

  /** Deletes, in one step, those that are still as they were dumped. Gives the others. */
  async deleteUnchanged(dumps: readonly DumpedKey[]): Promise<DumpedKey[]> {
    const witnesses = dumps.flatMap(({ key, expiresAt, payload = '' }) => [
      key,
      expiresAt,
      createHash('sha1').update(payload).digest('hex'),
    ]);
    const gone = asList(await this.connection.send(['EVAL', DELETE_SCRIPT, 0, ...witnesses]));
    return dumps.filter((_, index) => gone[index] !== 1);
  }

  private async evaluate(
    script: string,
    args: readonly (Buffer | number)[],
  ): Promise<Reply[] | undefined> {
    const reply = await tryScript(this.connection, script, args);
    return reply ? asList(reply) : undefined;
  }

  private async dumpByCommands(keys: readonly Buffer[], largeBytes: number): Promise<DumpedKey[]> {
    const sizes = await this.sizes(keys);
    const isSmall = (index: number): boolean => (sizes[index] ?? 0) <= largeBytes;
    let bytes = 0;
    const last = sizes.findIndex((size, at) => (bytes += isSmall(at) ? size : 0) > BYTES_A_CALL);
    const some = keys.slice(0, last + 1 || keys.length);
    const [payloads, times] = await Promise.all([
      Promise.all(
        some.map(async (key, at) => (isSmall(at) ? this.connection.call('DUMP', key) : null)),
      ),
      expiryTimes(this.connection, some),
    ]);
    return some.map((key, at) => dumped(key, times[at], payloads[at]));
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
  const [now, ttls] = await Promise.all([
    serverTime(connection),
    connection.batch(keys.map((key) => ['PTTL', key])),
  ]);
  return ttls.map(asNumber).map((ttl) => (ttl < 0 ? ttl : safe(now + ttl)));
}

function dumped(key: Buffer, time: Reply | undefined, value: Reply | undefined): DumpedKey {
  const expiresAt = asNumber(time);
  if (!value || expiresAt === GONE) return { key, expiresAt };
  if (!Array.isArray(value)) return { key, expiresAt, payload: asBytes(value) };
  const [payload, recipe] = value;
  const parts = recipe ? asList(recipe).map(asBytes) : undefined;
  return { key, expiresAt, payload: asBytes(payload), recipe: parts };
}
