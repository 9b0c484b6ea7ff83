import type { Command, Reply } from '../../connection/replies.js';
import { within } from '../../connection/wait.js';
import { CommandTable, type CommandInfo } from '../../routing/command-table.js';
import type { RequestFramer } from '../resp/request-framer.js';
import type { Nodes } from './nodes.js';

const RELOAD_SPACING_MS = 1000;
const RELOAD_MS = 1000;
const LONGEST_NAME = 32;
// With this many words, a command whose keys go on to its end shows a second key.
const SAMPLE: Command = ['', ...new Array<string>(16).fill('')];

/** A command with no rule of its own, whose only key is its first argument. */
export interface Plain {
  readonly name: Buffer;
  readonly writes: boolean;
  /** With more words than this, it has more keys. */
  readonly mostWords: number;
}

/** The servers' table of commands, with a way into it that needs no string. */
export class Catalog {
  private readonly plain = new Map<number, Plain>();
  private loadedAt = performance.now();
  private loading?: Promise<void>;

  constructor(
    public table: CommandTable,
    private readonly nodes: Nodes,
  ) {}

  /** Knows the commands that `notePlain` has been told of. */
  plainOf({ buffer, nameStart, nameEnd, count }: RequestFramer): Plain | undefined {
    if (count < 2 || nameEnd - nameStart > LONGEST_NAME) return undefined;
    const found = this.plain.get(hashOf(buffer, nameStart, nameEnd));
    if (found?.name.length !== nameEnd - nameStart || count > found.mostWords) return undefined;
    for (let at = nameStart; at < nameEnd; at++) {
      if (upper(buffer[at] ?? 0) !== found.name[at - nameStart]) return undefined;
    }
    return found;
  }

  /** For a command that has no rule of its own. */
  notePlain({ name, flags, findKeys }: CommandInfo): void {
    if (flags.has('movablekeys') || flags.has('blocking') || name.includes(' ')) return;
    const bytes = Buffer.from(name);
    const hash = hashOf(bytes, 0, bytes.length);
    if (this.plain.has(hash)) return;
    const [first, second = Infinity] = findKeys?.(SAMPLE) ?? [];
    if (first !== 1) return;
    this.plain.set(hash, { name: bytes, writes: !flags.has('readonly'), mostWords: second });
  }

  /** A module may have been loaded, or a server upgraded. Undefined if the table is fresh. */
  reload(): Promise<void> | undefined {
    if (this.loading || performance.now() - this.loadedAt < RELOAD_SPACING_MS) return this.loading;
    this.loading = within(RELOAD_MS, this.load()).finally(() => {
      [this.loading, this.loadedAt] = [undefined, performance.now()];
    });
    return this.loading;
  }

  /** For a client that may not ask which words are keys. The command does not run. */
  async keysOf(args: readonly Buffer[]): Promise<Buffer[]> {
    const reply = await this.ask(['COMMAND', 'GETKEYS', ...args]);
    return Array.isArray(reply) ? reply.filter((key) => Buffer.isBuffer(key)) : [];
  }

  private async ask(command: Command): Promise<Reply | undefined> {
    return (await this.nodes.inOrderOfHealth()[0]?.member.send([command]))?.[0];
  }

  private async load(): Promise<void> {
    const reply = await this.ask(['COMMAND']);
    if (!Array.isArray(reply)) return;
    this.table = new CommandTable(reply);
    this.plain.clear();
  }
}

function upper(byte: number): number {
  return byte >= 0x61 && byte <= 0x7a ? byte - 0x20 : byte;
}

function hashOf(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (hash * 33 + upper(bytes[at] ?? 0)) & 0xffffff;
  return hash;
}
