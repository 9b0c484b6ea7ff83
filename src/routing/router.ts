import { commandName, wordOf } from '../connection/command-text.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, type Argument, type Command, type Reply } from '../connection/replies.js';
import { usageError } from '../errors/rct-error.js';
import { spansShards, toEveryShard } from './across-shards.js';
import { crossSlotError, slotOf, splitBySlot } from './across-slots.js';
import { blockingTime, withFixedIds } from './blocking.js';
import { isRepeatable, refuseUnroutable, unsupported } from './command-rules.js';
import type { CommandInfo, CommandTable } from './command-table.js';
import type { Directory } from './directory.js';
import type { Dispatcher } from './dispatcher.js';
import { isForReplicasToo, repeatOnReplicas } from './replica-scripts.js';
import type { Routing } from './request.js';
import { Scanner } from './scan.js';

const ABOUT_A_SLOT = ['CLUSTER COUNTKEYSINSLOT', 'CLUSTER GETKEYSINSLOT'];

/** Decides where commands go. It throws for one that can go nowhere, before anything is sent. */
export class Router {
  /** Commands that have keys and no rule of their own, which spares them the look-ups. */
  private readonly plain = new Map<CommandInfo, { repeatable: boolean }>();
  private readonly scanner: Scanner;
  private mayTransact = false;

  constructor(
    private readonly table: CommandTable,
    private readonly directory: Directory,
    private readonly dispatcher: Dispatcher,
    private readonly onWarning?: (message: string) => void,
  ) {
    this.scanner = new Scanner(directory, dispatcher, onWarning);
  }

  /** A promise only where the cluster must be asked first. */
  route(command: Command, alone: boolean): Routing | Promise<Routing> {
    checkShape(command);
    const info = this.table.infoOf(command);
    const plain = info && this.plain.get(info);
    if (plain) return this.byKeys(command, keysIn(command, info), plain.repeatable);
    refuseUnroutable(command, info);
    const name = commandName(command);
    const repeatable = isRepeatable(command, info);
    if (name === 'SCAN') {
      return { requests: [], combine: () => this.scanner.page(command) };
    }
    if (spansShards(name)) {
      // No redirect would tell of a shard that the map lacks.
      return this.directory.refresh().then(() => this.toAll(name, command, repeatable));
    }
    if (ABOUT_A_SLOT.includes(name)) {
      const slot = Number(wordOf(command[2]));
      return this.directory.refresh().then(() => ({ requests: [{ command, slot, repeatable }] }));
    }
    const blockMs = blockingTime(command, info);
    if (blockMs !== undefined && !alone) {
      throw unsupported(`${name} would block the rest of the pipeline.`, 'Send it with call().');
    }
    if (name === 'XREAD' && blockMs) return this.routeStreamWait(command, info, blockMs);
    if (info && !info.findKeys) {
      return this.askForKeys(command).then((keys) =>
        this.byKeys(command, keys, repeatable, blockMs),
      );
    }
    const keys = keysIn(command, info);
    const fixed = info?.name === name && !info.flags.has('movablekeys');
    if (fixed && keys.length > 0 && blockMs === undefined) this.plain.set(info, { repeatable });
    return this.byKeys(command, keys, repeatable, blockMs);
  }

  async routeTransaction(queued: readonly Command[]): Promise<Routing> {
    const keys: Argument[] = [];
    for (const command of queued) {
      checkShape(command);
      const [info, name] = [this.table.infoOf(command), commandName(command)];
      refuseUnroutable(command, info);
      if (name === 'SCAN' || spansShards(name)) {
        throw unsupported(
          `${name} spans all shards, and a transaction runs on one.`,
          'Send it by itself.',
        );
      }
      for (const key of await this.keysOf(command, info)) keys.push(key);
    }
    const [slot, ...others] = new Set(keys.map(slotOf));
    if (others.length > 0) throw crossSlotError('A transaction', keys);
    await this.checkMayTransact();
    return { requests: [{ command: ['EXEC'], queued, slot, repeatable: false }] };
  }

  private toAll(name: string, command: Command, repeatable: boolean): Routing {
    const routing = toEveryShard(name, command, repeatable, this.directory.map);
    if (!isForReplicasToo(name, this.table)) return routing;
    const combine = async (replies: Reply[]): Promise<Reply> => {
      const warning = await repeatOnReplicas(command, this.directory);
      if (warning !== undefined) this.onWarning?.(warning);
      return routing.combine?.(replies) ?? null;
    };
    return { ...routing, combine };
  }

  private async routeStreamWait(
    command: Command,
    info: CommandInfo | undefined,
    blockMs: number,
  ): Promise<Routing> {
    const keys = await this.keysOf(command, info);
    if (new Set(keys.map(slotOf)).size > 1) throw crossSlotError('XREAD', keys);
    const fixed = await withFixedIds(command, (key) =>
      this.dispatcher.run({
        command: ['XREVRANGE', key, '+', '-', 'COUNT', 1],
        slot: slotOf(key),
        repeatable: true,
        replicaWillDo: false,
      }),
    );
    return this.byKeys(fixed, keys, isRepeatable(command, info), blockMs);
  }

  private async keysOf(command: Command, info: CommandInfo | undefined): Promise<Argument[]> {
    return info && !info.findKeys ? this.askForKeys(command) : keysIn(command, info);
  }

  private byKeys(
    command: Command,
    keys: readonly Argument[],
    repeatable: boolean,
    blockMs?: number,
  ): Routing {
    const slot = keys[0] === undefined ? undefined : slotOf(keys[0]);
    if (keys.length < 2 || keys.every((key) => slotOf(key) === slot)) {
      return { requests: [{ command, slot, repeatable, blockMs }] };
    }
    const split = splitBySlot(command, repeatable);
    if (!split) throw crossSlotError(commandName(command), keys);
    return split;
  }

  private async askForKeys(command: Command): Promise<Argument[]> {
    const reply = await this.dispatcher.run({
      command: ['COMMAND', 'GETKEYS', ...command],
      repeatable: true,
    });
    // It has no keys, or is malformed, which the server will say better when it gets the command.
    if (reply instanceof ReplyError && reply.prefix === 'ERR') return [];
    if (reply instanceof Error) throw reply;
    return asList(reply).map(asBytes);
  }

  // If MULTI were denied, the commands behind it would run one by one. So an empty one goes first.
  private async checkMayTransact(): Promise<void> {
    if (this.mayTransact) return;
    const reply = await this.dispatcher.run({ command: ['EXEC'], queued: [], repeatable: true });
    if (reply instanceof Error) throw reply;
    this.mayTransact = true;
  }
}

function keysIn(command: Command, info: CommandInfo | undefined): Argument[] {
  return info?.findKeys?.(command).map((at) => command[at] ?? '') ?? [];
}

// Callers in plain JavaScript can pass anything, and `undefined` would be stored as an empty string.
function checkShape(command: readonly unknown[]): void {
  const named = Array.isArray(command) && typeof command[0] === 'string' && command[0] !== '';
  if (named && command.every(isArgument)) return;
  throw usageError(
    'bad-command',
    named ? 'An argument is not a string, a number or a Buffer.' : 'A command needs a name.',
    'Give the name and then each argument by itself, as in SET key value.',
  );
}

function isArgument(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number' || Buffer.isBuffer(value);
}
