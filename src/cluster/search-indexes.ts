import { keySlot } from '../topology/key-slot.js';
import type { SearchIndex } from '../topology/node-setup.js';
import type { ServerInfo } from '../topology/server-info.js';
import { BUNDLED_MODULES } from '../topology/server-traits.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, asText } from '../connection/replies.js';

const KEY_PREFIX = 'idx:';
const [KEYS_A_PAGE, PAGES] = [1000, 100];
export const KEYS_SEARCHED = KEYS_A_PAGE * PAGES;

export interface IndexList {
  readonly indexes: readonly SearchIndex[];
  /** False where only the first `KEYS_SEARCHED` keys were looked at. */
  readonly isComplete: boolean;
}

/**
 * The search indexes of one server, by name only: FT.INFO leaves out some of an index's options, so
 * no faithful copy can be made from it. Throws where the server has indexes but will not list them.
 */
export async function readSearchIndexes(
  connection: NodeConnection,
  { modules }: ServerInfo,
): Promise<IndexList> {
  if (modules.has('ft') && Number(modules.get('ft')) < 20_000) return scanForIndexes(connection);
  const mayList = [...modules.keys()].some((name) => !BUNDLED_MODULES.includes(name));
  const [reply = []] = mayList ? await connection.pipeline([['FT._LIST']]) : [];
  if (!(reply instanceof ReplyError)) {
    return { indexes: asList(reply).map((name) => ({ name: asText(name) })), isComplete: true };
  }
  if (reply.unknownCommand && !modules.has('search')) return { indexes: [], isComplete: true };
  throw reply;
}

/** RediSearch 1 has no list of its indexes. Each is a key. */
async function scanForIndexes(connection: NodeConnection): Promise<IndexList> {
  const found = new Map<string, SearchIndex>();
  const filter = ['MATCH', `${KEY_PREFIX}*`, 'TYPE', 'ft_index0', 'COUNT', KEYS_A_PAGE];
  let [cursor, pages] = ['0', 0];
  do {
    const [next, keys] = asList(await connection.call('SCAN', cursor, ...filter));
    for (const key of asList(keys)) {
      const name = asBytes(key).subarray(KEY_PREFIX.length);
      found.set(name.toString(), { name: name.toString(), slot: keySlot(name) });
    }
    cursor = asText(next);
  } while (cursor !== '0' && ++pages < PAGES);
  return { indexes: [...found.values()], isComplete: cursor === '0' };
}
