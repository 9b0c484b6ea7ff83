import { tryScript } from '../cluster/read-script.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asMap, asText } from '../connection/replies.js';
import { Hasher } from './hasher.js';
import { PieceSize } from './piece-size.js';
import { idempotenceIn, readGroups, type Idempotence } from './read-stream.js';
import { hasFieldExpiry, readValue } from './read-value.js';

// Gives the type of each key. With ARGV[1] set, a small hash in which nothing expires has none.
const TYPES_SCRIPT = `
local function lasts(key)
  if redis.call('HLEN', key) > 128 then return false end
  local names = redis.call('HKEYS', key)
  if #names == 0 then return true end
  for _, time in ipairs(redis.call('HPEXPIRETIME', key, 'FIELDS', #names, unpack(names))) do
    if time > 0 then return false end
  end
  return true
end
local types = {}
for i = 2, #ARGV do
  local kind = redis.call('TYPE', ARGV[i]).ok
  types[i - 1] = ARGV[1] == '1' and kind == 'hash' and lasts(ARGV[i]) and 'none' or kind
end
return types`;

/** With `skipLasting`, a hash that is quickly seen to have no expiring field may show as `none`. */
export async function typesOf(
  connection: NodeConnection,
  keys: readonly Buffer[],
  skipLasting: boolean,
): Promise<string[]> {
  const reply =
    (await tryScript(connection, TYPES_SCRIPT, [Number(skipLasting), ...keys])) ??
    (await connection.batch(keys.map((key) => ['TYPE', key])));
  return asList(reply).map(asText);
}

export function hasExpiringField(
  connection: NodeConnection,
  key: Buffer,
): Promise<boolean | undefined> {
  return whileOfType(connection, key, 'hash', async () => {
    for await (const piece of readValue(connection, key, 'hash', { fieldExpiry: true })) {
      if (piece.kind === 'hash' && piece.fields.some(({ expiresAt }) => expiresAt)) return true;
    }
    return false;
  });
}

/** A hash whose fields have all expired still exists until its server gets round to it. */
export async function isGone(connection: NodeConnection, key: Buffer): Promise<boolean> {
  const type = asText(await connection.call('TYPE', key));
  if (type !== 'hash') return type === 'none';
  const fieldExpiry = await hasFieldExpiry(connection);
  const first = await whileOfType(connection, key, type, () =>
    readValue(connection, key, type, { fieldExpiry }).next(),
  );
  return first?.done === true;
}

export function readIdempotence(
  connection: NodeConnection,
  key: Buffer,
): Promise<Idempotence | undefined> {
  return whileOfType(connection, key, 'stream', async () =>
    idempotenceIn(asMap(await connection.call('XINFO', 'STREAM', key))),
  );
}

/** WATCH does not notice what consumers do to a stream. This number changes with it. */
export function digestOfGroups(
  connection: NodeConnection,
  key: Buffer,
): Promise<number | undefined> {
  return whileOfType(connection, key, 'stream', async () => {
    const hasher = new Hasher();
    for await (const piece of readGroups(connection, key, new PieceSize())) {
      if (piece.kind === 'stream-group') {
        hasher.item(piece.group).item(Buffer.from(piece.lastDeliveredId));
        for (const consumer of piece.consumers) hasher.item(consumer);
      } else if (piece.kind === 'stream-pending') {
        for (const { id, consumer, deliveries } of piece.pending) {
          hasher.item(Buffer.from(id)).item(consumer).number(Number(deliveries));
        }
      }
    }
    return hasher.finish();
  });
}

/** Gives nothing for a key that was deleted or replaced meanwhile. */
async function whileOfType<T>(
  connection: NodeConnection,
  key: Buffer,
  type: string,
  read: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof ReplyError && asText(await connection.call('TYPE', key)) !== type)
      return undefined;
    throw error;
  }
}
