import type { NodeConnection } from '../connection/node-connection.js';
import { tryScript } from '../cluster/read-script.js';
import { asBytes, asList, asNumber, asText, type Reply } from '../connection/replies.js';
import { hashFields, scoredMembers, type Piece } from './read-value.js';
import { roomOf } from './reply-room.js';

const MOST_BYTES = 1024 * 1024;
const MOST_ELEMENTS = 16;

/** What one look at a key shows. */
export interface KeySummary {
  readonly key: Buffer;
  readonly type: string;
  /** As PTTL gives it: -1 for a key that stays, and -2 for one that is gone. */
  readonly ttlMs: number;
  /** The value, if it was small enough to come along. */
  readonly whole?: Piece;
}

// Gives a TTL and a value for each key: a string as it is, anything else as {type, elements}. It
// stops early once it has done about a millisecond's work or gathered the bytes in ARGV[2].
const SUMMARY_SCRIPT = `
local call, reply, n, budget = redis.call, {}, 0, tonumber(ARGV[2])
local sizes = {list = 'LLEN', set = 'SCARD', zset = 'ZCARD', hash = 'HLEN'}
local function elements(kind, key)
  if kind == 'list' then return call('LRANGE', key, '0', '-1') end
  if kind == 'set' then return call('SMEMBERS', key) end
  if kind == 'zset' then return call('ZRANGE', key, '0', '-1', 'WITHSCORES') end
  if ARGV[1] == '1' then
    local names = call('HKEYS', key)
    for _, time in ipairs(call('HPEXPIRETIME', key, 'FIELDS', #names, unpack(names))) do
      if time ~= -1 then return nil end
    end
  end
  return call('HGETALL', key)
end
for i = 4, #ARGV do
  local key = ARGV[i]
  local kind, value = call('TYPE', key).ok, nil
  if kind == 'string' then
    value = call('GETRANGE', key, '0', '16383')
    budget = budget - #value
    if #value == 16384 then value = nil end
  elseif sizes[kind] then
    local size = call(sizes[kind], key)
    local items = size > 0 and size <= tonumber(ARGV[3]) and elements(kind, key)
    if items then
      for _, item in ipairs(items) do budget = budget - #item - 256 end
      value = {kind, items}
    end
  end
  reply[n + 1], reply[n + 2], n = call('PTTL', key), value or {kind}, n + 2
  if budget < 0 then break end
end
return reply`;

/** Looks at the first of these keys, at least one, in order. */
export async function summarizeKeys(
  connection: NodeConnection,
  keys: readonly Buffer[],
  fieldExpiry: boolean,
): Promise<KeySummary[]> {
  const room = roomOf(connection);
  const reply = await room.retrying(() =>
    room.inTurn(async () => {
      // Even a few elements can be of any size.
      const limits = [Math.min(MOST_BYTES, room.callBytes), room.isTight ? 0 : MOST_ELEMENTS];
      const args = [Number(fieldExpiry), ...limits, ...keys];
      return room.isScarce ? undefined : tryScript(connection, SUMMARY_SCRIPT, args);
    }),
  );
  if (!reply) return summarizeByCommands(connection, keys);
  const flat = asList(reply);
  return keys
    .slice(0, flat.length / 2)
    .map((key, index) => summaryOf(key, asNumber(flat[2 * index]), flat[2 * index + 1]));
}

async function summarizeByCommands(
  connection: NodeConnection,
  keys: readonly Buffer[],
): Promise<KeySummary[]> {
  const [types, ttls] = await Promise.all([
    connection.batch(keys.map((key) => ['TYPE', key])),
    connection.batch(keys.map((key) => ['PTTL', key])),
  ]);
  return keys.map((key, index) => ({
    key,
    type: asText(types[index]),
    ttlMs: asNumber(ttls[index]),
  }));
}

function summaryOf(key: Buffer, ttlMs: number, value: Reply | undefined): KeySummary {
  if (Buffer.isBuffer(value)) {
    return { key, type: 'string', ttlMs, whole: { kind: 'string', bytes: value } };
  }
  const [name, items] = asList(value);
  const type = asText(name);
  return { key, type, ttlMs, whole: items ? pieceOf(type, asList(items)) : undefined };
}

function pieceOf(type: string, items: readonly Reply[]): Piece {
  if (type === 'list') return { kind: 'list', items: items.map(asBytes) };
  if (type === 'set') return { kind: 'set', members: items.map(asBytes) };
  if (type === 'zset') return { kind: 'zset', members: scoredMembers(items) };
  return { kind: 'hash', fields: hashFields(items) };
}
