import { readInfo } from '../cluster/reads.js';
import type { NodeConnection } from '../connection/node-connection.js';
import {
  asBytes,
  asList,
  asText,
  type Argument,
  type Command,
  type Reply,
} from '../connection/replies.js';
import { restarted, roomOf } from './reply-room.js';

const KEYS_A_PAGE = 1000;
// What a key's name, and the commands that it is sent in, may cost the server.
const BYTES_A_NAME = 1024;

const runs = new WeakMap<NodeConnection, { generation: number; id: string | undefined }>();

/**
 * The keys of the database that a connection has selected, a page at a time. A key that exists
 * throughout comes at least once, and may come again if the server's table shrinks meanwhile.
 */
export function scanKeys(
  connection: NodeConnection,
  { match, type, count = KEYS_A_PAGE }: { match?: Argument; type?: string; count?: number } = {},
): AsyncGenerator<Buffer[]> {
  const filter = [
    ...(match === undefined ? [] : ['MATCH', match]),
    ...(type ? ['TYPE', type] : []),
  ];
  const room = roomOf(connection);
  const fitting = (): number => Math.min(count, Math.ceil(room.callBytes / BYTES_A_NAME));
  return scanPages(connection, (cursor) => ['SCAN', cursor, ...filter, 'COUNT', fitting()]);
}

/**
 * Follows the cursor of SCAN, SSCAN or HSCAN, on a new socket too if the server has not restarted.
 * Where there is room, the next page is on its way while one is used.
 */
export async function* scanPages(
  connection: NodeConnection,
  pageAt: (cursor: string) => Command,
): AsyncGenerator<Buffer[]> {
  const run = await runOf(connection);
  let ahead: Promise<Reply> | undefined;
  for (let cursor = '0'; ;) {
    const [next, items] = asList(await (ahead ?? connection.send(pageAt(cursor))));
    if ((await runOf(connection)) !== run) throw restarted(connection.name);
    cursor = asText(next);
    const goesAhead = cursor !== '0' && !roomOf(connection).isTight;
    ahead = goesAhead ? connection.send(pageAt(cursor)) : undefined;
    // The caller may stop before it asks for this page.
    ahead?.catch(() => undefined);
    yield asList(items).map(asBytes);
    if (cursor === '0') return;
  }
}

/** Which start of the server the connection's socket leads to. It asks once for each socket. */
async function runOf(connection: NodeConnection): Promise<string | number> {
  let run = runs.get(connection);
  if (run?.generation !== connection.generation) {
    const { runId } = await readInfo(connection, 'server');
    run = { generation: connection.generation, id: runId };
    runs.set(connection, run);
  }
  return run.id ?? run.generation;
}
