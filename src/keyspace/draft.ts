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
import type { StreamEntry } from './read-stream.js';
import { readValue, type CoreType, type Piece } from './read-value.js';
import { pieceCommands, type Abilities } from './write-piece.js';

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

/** `torn` is a copy that lacks elements or has too many; the rest is as it says. */
export type Drafted = 'whole' | 'torn' | 'no-field-expiry';

/** A copy of a value, built piece by piece under a name of its own in the slot of the real key. */
export class Draft {
  readonly name: Buffer;
  /** Pending entries of a stream that no longer holds them. XCLAIM takes only what exists. */
  private readonly orphans = new Set<string>();

  constructor(
    private readonly original: Original,
    private readonly client: ClusterClient,
    private readonly abilities: Abilities,
  ) {
    // Not every key can serve as a hash tag: it may be empty, or hold a brace.
    const stem = keyInSlots('rct-draft:', [keySlot(original.key)]);
    this.name = Buffer.from(`${stem}:${randomBytes(8).toString('hex')}`);
  }

  async build(signal: AbortSignal): Promise<Drafted> {
    const first = await this.fill([], signal);
    if (this.orphans.size === 0) return first;
    await this.discard();
    return this.fill([...this.orphans].sort(compareIds), signal);
  }

  async discard(): Promise<void> {
    await this.client.call('UNLINK', this.name);
  }

  /** `standIns` are IDs that get an entry until the groups are in place. */
  private async fill(standIns: readonly string[], signal: AbortSignal): Promise<Drafted> {
    const { connection, key, type, fieldExpiry } = this.original;
    let mayExpire = 0;
    const pieces = readValue(connection, key, type, { fieldExpiry });
    for await (const piece of withStandIns(pieces, standIns)) {
      throwIfStopped(signal);
      if (piece.kind === 'hash') {
        mayExpire += piece.fields.filter(({ expiresAt }) => expiresAt !== undefined).length;
        if (mayExpire > 0 && !this.abilities.fieldExpiry) return 'no-field-expiry';
      }
      const replies = await this.write(pieceCommands(this.name, piece, this.abilities));
      if (piece.kind !== 'stream-pending') continue;
      const unclaimed = piece.pending.filter((_, at) => asList(replies[at]).length === 0);
      for (const { id } of unclaimed) this.orphans.add(id);
    }
    await this.write(standIns.map((id) => ['XDEL', this.name, id]));
    // The draft may have been evicted, or have expired, and been begun again by a later piece.
    const [wanted, got] = await Promise.all([
      connection.call(LENGTH_COMMANDS[type], key),
      this.client.call(LENGTH_COMMANDS[type], this.name),
    ]);
    return Math.abs(asNumber(wanted) - asNumber(got)) <= mayExpire ? 'whole' : 'torn';
  }

  private async write(commands: readonly Command[]): Promise<Reply[]> {
    const all: Reply[] = [];
    for (const some of chunksOf(commands, COMMANDS_AT_ONCE)) {
      const replies = await this.client.transaction([...some, ['PEXPIRE', this.name, LIFETIME_MS]]);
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

async function* withStandIns(
  pieces: AsyncIterable<Piece>,
  ids: readonly string[],
): AsyncGenerator<Piece> {
  const waiting = ids.map((id): StreamEntry => ({ id, fields: [Buffer.of(), Buffer.of()] }));
  for await (const piece of pieces) {
    if (waiting.length === 0) yield piece;
    else if (piece.kind === 'stream-entries') {
      const last = piece.entries.at(-1)?.id ?? '0-0';
      const due = waiting.splice(
        0,
        waiting.findLastIndex(({ id }) => compareIds(id, last) < 0) + 1,
      );
      const entries = [...due, ...piece.entries].sort((a, b) => compareIds(a.id, b.id));
      yield { kind: 'stream-entries', entries };
    } else yield* [{ kind: 'stream-entries', entries: waiting.splice(0) }, piece];
  }
}

function compareIds(a: string, b: string): number {
  const rank = (id: string): bigint =>
    id.split('-').reduce((sum, part) => (sum << 64n) + BigInt(part), 0n);
  return Number(rank(a) - rank(b));
}
