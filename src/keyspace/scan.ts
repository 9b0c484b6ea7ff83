import type { NodeConnection } from '../connection/node-connection.js';
import { asBytes, asList, asText, type Argument, type Command } from '../connection/replies.js';
import { failure } from '../errors/rct-error.js';

const KEYS_A_PAGE = 1000;

/**
 * The keys of the database that a connection has selected, a page at a time. A key that exists
 * throughout comes at least once, and may come again if the server's table shrinks meanwhile.
 */
export function scanKeys(
  connection: NodeConnection,
  { match, count = KEYS_A_PAGE }: { readonly match?: Argument; readonly count?: number } = {},
): AsyncGenerator<Buffer[]> {
  const filter = match === undefined ? [] : ['MATCH', match];
  return scanPages(connection, (cursor) => ['SCAN', cursor, ...filter, 'COUNT', count]);
}

/** Follows the cursor of SCAN, SSCAN or HSCAN. The next page is on its way while one is used. */
export async function* scanPages(
  connection: NodeConnection,
  pageAt: (cursor: string) => Command,
): AsyncGenerator<Buffer[]> {
  let page = connection.send(pageAt('0'));
  let generation: number | undefined;
  for (;;) {
    const [next, items] = asList(await page);
    generation ??= connection.generation;
    // Each start of a server hashes differently, so an old cursor would skip keys without a sign.
    if (generation !== connection.generation) {
      throw failure(
        'scan-interrupted',
        `The connection to ${connection.name} broke in the middle of a scan.`,
        'Run the command again.',
      );
    }
    const cursor = asText(next);
    if (cursor !== '0') {
      page = connection.send(pageAt(cursor));
      // The caller may stop before it asks for this page.
      page.catch(() => undefined);
    }
    yield asList(items).map(asBytes);
    if (cursor === '0') return;
  }
}
