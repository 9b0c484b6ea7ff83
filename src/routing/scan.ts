import { createHash } from 'node:crypto';
import { wordOf } from '../connection/command-text.js';
import { asList, asText, type Command, type Reply } from '../connection/replies.js';
import { usageError } from '../errors/rct-error.js';
import { quoteInput } from '../errors/wording.js';
import type { Directory } from './directory.js';
import type { Dispatcher } from './dispatcher.js';
import type { SlotMap } from './slot-map.js';

const DEFAULT_COUNT = 10;

/** All that a scan needs to go on, so that another process can take it up. */
interface Position {
  /** Stands for the primaries and their slots when the scan began. */
  readonly layout: string;
  readonly shard: number;
  readonly cursor: string;
}

/**
 * One page of a scan that takes the shards in turn. If slots or primaries have changed since it
 * began, keys may have moved behind it, so it starts again: SCAN may repeat a key but not miss one.
 */
export async function scanPage(
  [name, given = '', ...options]: Command,
  directory: Directory,
  dispatcher: Dispatcher,
): Promise<Reply> {
  let position = parseCursor(wordOf(given));
  if (position?.layout !== layoutOf(directory.map)) await directory.refresh();
  const { primaries } = directory.map;
  const layout = layoutOf(directory.map);
  if (position?.layout !== layout) position = { layout, shard: 0, cursor: '0' };
  const countAt = options.findIndex((word, at) => at % 2 === 0 && wordOf(word) === 'COUNT');
  const wanted = countAt < 0 ? DEFAULT_COUNT : Number(wordOf(options[countAt + 1]));
  let keys: Reply[] = [];
  for (let { shard, cursor } = position; shard < primaries.length; shard++, cursor = '0') {
    if (keys.length >= Math.max(1, wanted)) return page({ layout, shard, cursor }, keys);
    const command: Command = [name, cursor, ...options];
    const reply = await dispatcher.run({ command, shard: primaries[shard], repeatable: true });
    if (reply instanceof Error) throw reply;
    const [next = 0, found] = asList(reply ?? [0, []]);
    keys = keys.concat(asList(found));
    if (asText(next) !== '0') return page({ layout, shard, cursor: asText(next) }, keys);
  }
  await directory.refresh();
  const now = layoutOf(directory.map);
  return now === layout
    ? [Buffer.from('0'), keys]
    : page({ layout: now, shard: 0, cursor: '0' }, keys);
}

// Digits only, as scripts expect of a cursor: nine for the layout, five for the shard, the node's own.
function page({ layout, shard, cursor }: Position, keys: Reply[]): Reply {
  return [Buffer.from(`${layout}${String(shard).padStart(5, '0')}${cursor}`), keys];
}

function parseCursor(text: string): Position | undefined {
  if (text === '0') return undefined;
  const [, layout, shard, cursor] = /^(\d{9})(\d{5})(\d{1,20})$/.exec(text) ?? [];
  if (layout !== undefined && cursor !== undefined) return { layout, shard: Number(shard), cursor };
  throw usageError(
    'bad-command',
    `${quoteInput(text)} is not a cursor of a scan across the cluster.`,
    'Start with 0, and go on with the cursor of each reply.',
  );
}

function layoutOf({ primaries }: SlotMap): string {
  const text = primaries.map(({ id, slots }) => `${id} ${slots.toString()}`).join('\n');
  return String(1e8 + (createHash('sha256').update(text).digest().readUInt32BE() % 9e8));
}
