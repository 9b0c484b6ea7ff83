import type { Command } from '../connection/replies.js';
import type { StreamEntry, StreamPiece } from './read-stream.js';
import type { Piece } from './read-value.js';
import type { Abilities } from './write-piece.js';

type Part<Kind> = Extract<StreamPiece, { kind: Kind }>;

const NO_ID = '0-0';
const HIGHEST_ID = '18446744073709551615-18446744073709551615';

export function isStreamPiece(piece: Piece): piece is StreamPiece {
  return piece.kind.startsWith('stream-');
}

/**
 * The commands that rebuild a stream from its pieces.
 *
 * XCLAIM takes only entries that exist. So a pending entry whose message is gone gets a stand-in
 * until the groups are in place, and the last ID and the counters are set only after that.
 */
export class StreamWriter {
  /** The stand-ins that are still to be added, the lowest last. */
  private readonly waiting: { id: string; rank: bigint }[];
  private readonly standIns: number;
  /** Those behind the first real entry, in order. The others can be trimmed. */
  private readonly holes: string[] = [];
  private length = 0;
  private state?: Part<'stream-state'>;

  constructor(
    private readonly key: Buffer,
    private readonly abilities: Abilities,
    standIns: readonly string[],
  ) {
    this.waiting = standIns.map((id) => ({ id, rank: rankOf(id) }));
    this.waiting.sort((a, b) => Number(b.rank - a.rank));
    this.standIns = standIns.length;
  }

  add(piece: StreamPiece): Command[] {
    switch (piece.kind) {
      case 'stream-entries':
        return piece.entries.flatMap((entry) => this.addEntry(entry));
      case 'stream-state':
        return this.prepareForGroups((this.state = piece));
      case 'stream-group':
        return this.addGroup(piece);
      case 'stream-pending':
        return piece.pending.map(({ id, consumer, idleMs, deliveries }) => [
          'XCLAIM',
          ...[this.key, piece.group, consumer, 0, id],
          ...['IDLE', idleMs, 'RETRYCOUNT', String(deliveries), 'FORCE', 'JUSTID'],
        ]);
    }
  }

  /** Nothing, unless a stream was added. */
  finish(): Command[] {
    const { key, state, holes, length, abilities } = this;
    if (!state) return [];
    const { lastId, maxDeletedId = NO_ID, idempotence } = state;
    const commands = holes.map((id): Command => ['XDEL', key, id]);
    // Unlike XDEL, a trim leaves no mark that makes the lag of a group unknown.
    commands.push(['XTRIM', key, 'MAXLEN', length]);
    if (abilities.streamCounters) {
      // Up to Redis 7.0 the last ID can be set below a deleted one. Later servers refuse that.
      const deleted = maxDeletedId === NO_ID ? (holes.at(-1) ?? NO_ID) : maxDeletedId;
      const capped = rankOf(deleted) < rankOf(lastId) ? deleted : lastId;
      commands.push(this.setCounters(state, length, 'MAXDELETEDID', capped));
    }
    commands.push(['XSETID', key, lastId]);
    if (abilities.idempotence && idempotence) {
      const { seconds, maxSize } = idempotence;
      commands.push(['XCFGSET', key, 'IDMP-DURATION', seconds, 'IDMP-MAXSIZE', maxSize]);
    }
    return commands;
  }

  private addEntry({ id, fields }: StreamEntry): Command[] {
    const before = this.waiting.length > 0 ? this.addStandIns(rankOf(id)) : [];
    this.length++;
    return [...before, ['XADD', this.key, id, ...fields]];
  }

  private addStandIns(below?: bigint): Command[] {
    const commands: Command[] = [];
    for (let next; (next = this.waiting.at(-1)); this.waiting.pop()) {
      if (below !== undefined && next.rank >= below) break;
      if (this.length > 0) this.holes.push(next.id);
      commands.push(['XADD', this.key, next.id, '', '']);
    }
    return commands;
  }

  private prepareForGroups(state: Part<'stream-state'>): Command[] {
    return [
      ...this.addStandIns(),
      // Only a group can bring a stream with no entries into being.
      ['XGROUP', 'CREATE', this.key, 'rct', 0, 'MKSTREAM'],
      ['XGROUP', 'DESTROY', this.key, 'rct'],
      // Redis 8.6 lets no group have read more than was added.
      ...(this.abilities.streamCounters
        ? [this.setCounters(state, this.length + this.standIns)]
        : []),
    ];
  }

  /** A stream from Redis 6 counts only the entries that it still held, and none may count fewer. */
  private setCounters(
    { entriesAdded = 0 }: Part<'stream-state'>,
    length: number,
    ...more: string[]
  ): Command {
    const added = String(entriesAdded > length ? entriesAdded : length);
    return ['XSETID', this.key, HIGHEST_ID, 'ENTRIESADDED', added, ...more];
  }

  private addGroup(piece: Part<'stream-group'>): Command[] {
    const { group, lastDeliveredId, entriesRead = -1, consumers } = piece;
    const [key, counters] = [this.key, this.abilities.streamCounters];
    const more = counters && entriesRead >= 0 ? ['ENTRIESREAD', String(entriesRead)] : [];
    return [
      ['XGROUP', 'CREATE', key, group, lastDeliveredId, ...more],
      // Redis 6.0 makes a consumer only when it reads, here its own empty history.
      ...consumers.map((consumer): Command =>
        counters
          ? ['XGROUP', 'CREATECONSUMER', key, group, consumer]
          : ['XREADGROUP', 'GROUP', group, consumer, 'STREAMS', key, 0],
      ),
    ];
  }
}

function rankOf(id: string): bigint {
  return id.split('-').reduce((sum, part) => (sum << 64n) + BigInt(part), 0n);
}
