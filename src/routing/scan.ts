import { createHash } from 'node:crypto';
import { wordOf } from '../connection/command-text.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asText, type Command, type Reply } from '../connection/replies.js';
import { usageError } from '../errors/rct-error.js';
import { quoteInput } from '../text/wording.js';
import type { NodeLine } from '../topology/cluster-nodes.js';
import { parseInfoFields } from '../topology/server-info.js';
import type { Directory } from './directory.js';
import type { Dispatcher } from './dispatcher.js';
import type { SlotMap } from './slot-map.js';

const DEFAULT_COUNT = 10;
const LONGEST_NODE_CURSOR = 20;

/** All that a scan needs to go on, so that another process can take it up. */
interface Position {
  /** Stands for the primaries and their slots when the scan began. */
  readonly layout: string;
  readonly shard: number;
  readonly cursor: string;
  /** Stands for the server process that gave the cursor. To any other the cursor means nothing. */
  readonly process?: string;
}

/** Takes the shards in turn. SCAN may repeat a key but not miss one, so in doubt it goes back. */
export class Scanner {
  private mayReadInfo = true;

  constructor(
    private readonly directory: Directory,
    private readonly dispatcher: Dispatcher,
    private readonly onWarning?: (message: string) => void,
  ) {}

  /** If slots or primaries have changed, keys may have moved behind the scan, and it starts again. */
  async page([name, given = '', ...options]: Command): Promise<Reply> {
    const { directory } = this;
    let position = parseCursor(wordOf(given));
    if (position?.layout !== layoutOf(directory.map)) await directory.refresh();
    const { primaries } = directory.map;
    const layout = layoutOf(directory.map);
    if (position?.layout !== layout) position = { layout, shard: 0, cursor: '0' };
    const countAt = options.findIndex((word, at) => at % 2 === 0 && wordOf(word) === 'COUNT');
    const wanted = countAt < 0 ? DEFAULT_COUNT : Number(wordOf(options[countAt + 1]));
    let keys: Reply[] = [];
    while (position.shard < primaries.length) {
      if (keys.length >= Math.max(1, wanted)) return page(position, keys);
      const { shard, cursor }: Position = position;
      const { reply, before, after } = await this.ask(primaries[shard], [name, cursor, ...options]);
      const [next = 0, found] = asList(reply ?? [0, []]);
      keys = keys.concat(asList(found));
      const seen = new Set([position.process, before, after].filter(Boolean));
      if (seen.size > 1) return page({ layout, shard, cursor: '0' }, keys);
      const [process] = seen;
      if (asText(next) !== '0') return page({ layout, shard, cursor: asText(next), process }, keys);
      position = { layout, shard: shard + 1, cursor: '0' };
    }
    await directory.refresh();
    const now = layoutOf(directory.map);
    return now === layout
      ? [Buffer.from('0'), keys]
      : page({ layout: now, shard: 0, cursor: '0' }, keys);
  }

  /** The three leave together. Any of them may be retried, so the process is asked on both sides. */
  private async ask(
    shard: NodeLine | undefined,
    command: Command,
  ): Promise<{ reply: Reply; before?: string; after?: string }> {
    const [before, reply, after] = await Promise.all([
      this.processOf(shard),
      this.dispatcher.run({ command, shard, repeatable: true }),
      this.processOf(shard),
    ]);
    if (reply instanceof Error) throw reply;
    if (before instanceof Error) throw before;
    if (after instanceof Error) throw after;
    return { reply, before, after };
  }

  private async processOf(shard: NodeLine | undefined): Promise<string | Error | undefined> {
    if (!this.mayReadInfo) return undefined;
    const info = await this.dispatcher.run({
      command: ['INFO', 'server'],
      shard,
      repeatable: true,
    });
    if (info instanceof ReplyError && info.unavailable) {
      this.doWithoutInfo();
      return undefined;
    }
    if (info instanceof Error) return info;
    const runId = info === null ? undefined : parseInfoFields(asText(info)).get('run_id');
    return runId === undefined ? undefined : nineDigitsFor(runId);
  }

  private doWithoutInfo(): void {
    if (this.mayReadInfo) {
      this.onWarning?.(
        'This user may not run INFO, so rct cannot tell whether a node restarts during the scan. A restart can hide keys.',
      );
    }
    this.mayReadInfo = false;
  }
}

// Digits only, as scripts expect of a cursor: nine for the layout, five for the shard, the node's
// own, and nine for the process if it is known. The node's is then padded, so the length tells.
function page({ layout, shard, cursor, process }: Position, keys: Reply[]): Reply {
  const rest = process === undefined ? cursor : cursor.padStart(LONGEST_NODE_CURSOR, '0') + process;
  return [Buffer.from(`${layout}${String(shard).padStart(5, '0')}${rest}`), keys];
}

function parseCursor(text: string): Position | undefined {
  if (text === '0') return undefined;
  const [, layout, shard, bare, padded, process] =
    /^(\d{9})(\d{5})(?:(\d{1,20})|(\d{20})(\d{9}))$/.exec(text) ?? [];
  const cursor = bare ?? padded?.replace(/^0+(?=\d)/, '');
  if (layout !== undefined && cursor !== undefined) {
    return { layout, shard: Number(shard), cursor, process };
  }
  throw usageError(
    'bad-command',
    `${quoteInput(text)} is not a cursor of a scan across the cluster.`,
    'Start with 0, and go on with the cursor of each reply.',
  );
}

function layoutOf({ primaries }: SlotMap): string {
  return nineDigitsFor(primaries.map(({ id, slots }) => `${id} ${slots.toString()}`).join('\n'));
}

function nineDigitsFor(text: string): string {
  return String(1e8 + (createHash('sha256').update(text).digest().readUInt32BE() % 9e8));
}
