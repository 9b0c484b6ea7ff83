import { randomBytes } from 'node:crypto';
import { chunksOf } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asNumber, type Command, type Reply } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { messageOf } from '../errors/rct-error.js';
import type { ClusterClient } from '../routing/cluster-client.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { keySlot } from '../topology/key-slot.js';
import { readValue, type CoreType } from './read-value.js';
import { pieceCommands, type Abilities } from './write-piece.js';
import { isStreamPiece, StreamWriter } from './write-stream.js';

// Renewed with each piece, so that even a killed run leaves nothing for long.
const LIFETIME_MS = 10 * 60 * 1000;
const COMMANDS_AT_ONCE = 1024;
const LENGTH_COMMANDS = {
  string: 'STRLEN',
  list: 'LLEN',
  set: 'SCARD',
  zset: 'ZCARD',
  hash: 'HLEN',
  stream: 'XLEN',
};

export interface Original {
  readonly connection: NodeConnection;
  readonly key: Buffer;
  readonly type: CoreType;
  /** What `hasFieldExpiry` said of its server. */
  readonly fieldExpiry: boolean;
}

/** `torn` is a copy that lacks elements or has too many. `expired` is a hash with no field left. */
export type Drafted = 'whole' | 'torn' | 'expired' | 'no-field-expiry';

/** A copy of a value, built piece by piece under a name of its own in the slot of the real key. */
export class Draft {
  readonly name: Buffer;
  /** How many fields of a hash have an expiry time. */
  mayExpire = 0;
  /** Pending entries of a stream that no longer holds them. XCLAIM takes only what exists. */
  private readonly orphans = new Set<string>();

  constructor(
    private readonly original: Original,
    /** The name that the whole copy will get. */
    destination: Buffer,
    private readonly client: ClusterClient,
    private readonly abilities: Abilities,
    /** Calls `send` once the cluster has room for these commands. */
    private readonly whenRoom: (
      commands: readonly Command[],
      send: () => Promise<void>,
    ) => Promise<void>,
  ) {
    // Not every key can serve as a hash tag: it may be empty, or hold a brace.
    const stem = keyInSlots('rct-draft:', [keySlot(destination)]);
    this.name = Buffer.from(`${stem}:${randomBytes(8).toString('hex')}`);
  }

  async build(signal: AbortSignal): Promise<Drafted> {
    const first = await this.fill([], signal);
    if (this.orphans.size === 0) return first;
    await this.discard();
    return this.fill([...this.orphans], signal);
  }

  async discard(): Promise<void> {
    await this.client.call('UNLINK', this.name);
  }

  /** `standIns` are IDs that get an entry until the groups are in place. */
  private async fill(standIns: readonly string[], signal: AbortSignal): Promise<Drafted> {
    const { connection, key, type, fieldExpiry } = this.original;
    let fields = 0;
    const stream = new StreamWriter(this.name, this.abilities, standIns);
    for await (const piece of readValue(connection, key, type, { fieldExpiry })) {
      throwIfStopped(signal);
      if (piece.kind === 'hash') {
        this.mayExpire += piece.fields.filter(({ expiresAt }) => expiresAt !== undefined).length;
        if (this.mayExpire > 0 && !this.abilities.fieldExpiry) return 'no-field-expiry';
      }
      const replies = await this.write(
        isStreamPiece(piece) ? stream.add(piece) : pieceCommands(this.name, piece),
      );
      if (piece.kind === 'hash') fields += asNumber(replies[0]);
      if (piece.kind !== 'stream-pending') continue;
      const unclaimed = piece.pending.filter((_, at) => asList(replies[at]).length === 0);
      for (const { id } of unclaimed) this.orphans.add(id);
    }
    await this.write(stream.finish());
    // The draft may have been evicted, or have expired, and been begun again by a later piece.
    const [wanted, got] = await Promise.all([
      connection.call(LENGTH_COMMANDS[type], key),
      this.client.call(LENGTH_COMMANDS[type], this.name),
    ]);
    if (type !== 'hash' || !fieldExpiry) return wanted === got ? 'whole' : 'torn';
    // HLEN also counts fields that have expired, until the server gets round to them.
    if (got === 0) return fields === 0 ? 'expired' : 'torn';
    return Math.abs(fields - asNumber(got)) <= this.mayExpire ? 'whole' : 'torn';
  }

  private async write(commands: readonly Command[]): Promise<Reply[]> {
    const all: Reply[] = [];
    for (const some of chunksOf(commands, COMMANDS_AT_ONCE)) {
      let replies: Reply[] = [];
      await this.whenRoom(some, async () => {
        replies = await this.client.transaction([...some, ['PEXPIRE', this.name, LIFETIME_MS]]);
      });
      const failed = replies.findIndex((reply) => reply instanceof Error);
      if (failed >= 0) {
        const node = this.client.ownerOf(keySlot(this.name)) ?? 'The cluster';
        throw new ReplyError(node, some[failed] ?? ['PEXPIRE'], messageOf(replies[failed]));
      }
      all.push(...replies.slice(0, -1));
    }
    return all;
  }
}
