import { asList, asMap, type Command, type Reply } from '../../src/connection/replies.js';
import type { TestNode } from './node.js';

const HIGHEST = '18446744073709551615-18446744073709551615';
const INT64_MAX = '9223372036854775807';

/** What follows five entries that a group has read. A server may refuse a step that it lacks. */
const HISTORIES: Record<string, string[]> = {
  trimmed: ['XTRIM % MAXLEN 2'],
  emptied: ['XTRIM % MAXLEN 0'],
  holes: ['XDEL % 1-1 3-1 5-1'],
  'trimmed and holes': ['XDEL % 4-1', 'XTRIM % MAXLEN 2', 'XGROUP CREATE % late 3-1 ENTRIESREAD 3'],
  acknowledged: ['XACK % readers 1-1 2-1 3-1 4-1 5-1', 'XTRIM % MAXLEN 1'],
  'last ID above': [`XSETID % ${HIGHEST}`],
  'last ID lowered': ['XDEL % 5-1', 'XSETID % 4-7'],
  'last ID reset': ['XDEL % 1-1 2-1 3-1 4-1 5-1', 'XSETID % 0-0'],
  'low counter': ['XTRIM % MAXLEN 1', 'XSETID % 5-1 ENTRIESADDED 1'],
  'high counters': [
    `XSETID % 9-9 ENTRIESADDED ${INT64_MAX} MAXDELETEDID 7-7`,
    `XCLAIM % readers two 0 2-1 RETRYCOUNT ${INT64_MAX} JUSTID`,
  ],
  groups: [
    'XGROUP CREATE % rct $',
    'XGROUP CREATE % ahead 99-0',
    'XREADGROUP GROUP rct idle STREAMS % 0',
    'XCLAIM % readers two 0 2-1 RETRYCOUNT 0 JUSTID',
    'XCLAIM % ahead three 0 1-1 RETRYCOUNT 7 FORCE JUSTID',
    'XDEL % 1-1',
  ],
};

const ALSO_LARGE = ['emptied', 'trimmed and holes', 'last ID lowered', 'groups'];

/** Makes a stream for each history, and gives their names. With `large`, some must go in pieces. */
export async function writeStreams(node: TestNode, { large = false } = {}) {
  const commands: Command[] = [['XGROUP', 'CREATE', 'never used', 'readers', '$', 'MKSTREAM']];
  for (const [key, steps] of Object.entries(HISTORIES)) {
    for (const n of [1, 2, 3, 4, 5]) commands.push(['XADD', key, `${n}-1`, 'n', n, 'n', '']);
    const history = ['XGROUP CREATE % readers 0', 'XREADGROUP GROUP readers one STREAMS % >'];
    for (const step of [...history, ...steps]) {
      const [name, ...words] = step.split(' ');
      commands.push([name, ...words.map((word) => (word === '%' ? key : word))]);
    }
    // A consumer's name makes even a stream with no entries large.
    const name = 'x'.repeat(4.1 * 1024 * 1024);
    if (large && ALSO_LARGE.includes(key))
      commands.push(['XREADGROUP', 'GROUP', 'readers', name, 'STREAMS', key, 0]);
  }
  await node.connection.pipeline(commands);
  return ['never used', ...Object.keys(HISTORIES)];
}

const plain = (reply: Reply | undefined): unknown =>
  Array.isArray(reply) ? reply.map(plain) : reply?.toString().slice(0, 50);

/** All that a stream holds but its times, with the counters apart: Redis 6 has none. */
export async function describeStream(node: TestNode, key: string) {
  const info = asMap(await node.call('XINFO', 'STREAM', key, 'FULL', 'COUNT', 0));
  const groups = asList(info.get('groups')).map(asMap);
  return {
    content: {
      key,
      entries: plain(info.get('entries')),
      lastId: plain(info.get('last-generated-id')),
      groups: groups.map((group) => ({
        name: plain(group.get('name')),
        lastId: plain(group.get('last-delivered-id')),
        consumers: asList(group.get('consumers')).map((one) => plain(asMap(one).get('name'))),
        pending: asList(group.get('pending')).map((row) => plain(asList(row).toSpliced(2, 1))),
      })),
    },
    counters: info.has('entries-added') && {
      key,
      added: plain(info.get('entries-added')),
      maxDeleted: plain(info.get('max-deleted-entry-id')),
      read: groups.map((group) => plain(group.get('entries-read'))),
    },
  };
}
