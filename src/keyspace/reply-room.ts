import { readInfo } from '../cluster/reads.js';
import { pairsOf } from '../collections/groups.js';
import { Turns } from '../collections/turns.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, NodeError } from '../connection/node-errors.js';
import { asList, asNumber, asText, type Reply } from '../connection/replies.js';
import { amended, refusal } from '../errors/rct-error.js';
import { count, formatBytes, quoteBytes } from '../text/wording.js';
import { bufferLimits } from '../topology/buffer-limits.js';
import { roomBeforeEviction, roomUnderLimit } from '../topology/memory.js';
import type { ServerInfo } from '../topology/server-info.js';

const [KB, MB] = [1024, 1024 * 1024];
/** A key that takes more memory than this would hold up a server if it went in one command. */
const MOST_A_CALL = 4 * MB;
const LEAST_A_CALL = 8 * KB;
// Half of what a server takes in one argument by default.
const LARGEST_WHOLE = 256 * MB;
// More than all readers at once can have in flight.
const AMPLE = 256 * MB;
// Since Redis 7.4 the garbage of scripts counts as used memory, and it is collected late.
const SCARCE = 16 * MB;
// Each connection costs a server about 40 KB, and so do the statistics of each new command.
const LEAST_TO_BEGIN = 640 * KB;
const RESERVE = 192 * KB;
// What one element is taken to weigh at most, in a value that is larger than the room.
const HEAVY_ELEMENT = 2 * MB;
// Readers share connections, so one hang-up can be another reader's doing, or the network's.
const TRIES_AT_LEAST_SIZE = 4;
const CHECK_EVERY_MS = 100;
const LIMIT_REMEDY =
  'One element of a value may be larger than its client-output-buffer-limit for normal clients. If its log says so, raise that limit.';
const SETTINGS = ['client-output-buffer-limit', 'replica-ignore-maxmemory', 'import-mode'];

/** A server has evicted keys while rct worked on it. */
export class EvictionError extends NodeError {
  constructor(
    node: string,
    readonly keys: number,
  ) {
    super(
      'failed',
      'keys-evicted',
      node,
      `is out of memory, and has evicted ${count(keys, 'key')}`,
      'Give it more memory (maxmemory). The evicted keys can be old ones or new ones.',
    );
    this.details.evictedKeys = keys;
  }
}

const rooms = new WeakMap<NodeConnection, ReplyRoom>();

/** The room of the server behind a connection. One that nobody has measured counts as ample. */
export function roomOf(connection: NodeConnection): ReplyRoom {
  return rooms.get(connection) ?? new ReplyRoom(connection).cover(connection);
}

/**
 * How much may be read from one server at a time. A reply counts towards `maxmemory` until it has
 * been read, so a reader can make a server evict. A reply above `client-output-buffer-limit` makes
 * it hang up.
 */
export class ReplyRoom {
  private readonly turns = new Turns();
  private latest?: ServerInfo;
  private checkedAt = -Infinity;
  private cap = MOST_A_CALL;
  private wholeCap = LARGEST_WHOLE;
  /** The output limit, or less once the server has hung up. */
  private limit: number;

  /** `first` is the INFO from which evictions and restarts are counted. */
  constructor(
    private readonly control: NodeConnection,
    private readonly first?: ServerInfo,
    private readonly settings: ReadonlyMap<string, string> = new Map(),
  ) {
    this.latest = first;
    this.limit = bufferLimits(settings).replyBytes;
  }

  /** Throws if the server has too little room to be read at all. */
  static async measure(control: NodeConnection): Promise<ReplyRoom> {
    const [info, ...replies] = await Promise.all([
      readInfo(control),
      ...SETTINGS.map((name) => control.callIfAvailable('CONFIG', 'GET', name)),
    ]);
    const settings = new Map(replies.flatMap((reply) => pairsOf(asList(reply ?? []).map(asText))));
    return new ReplyRoom(control, info, settings).requireEnough();
  }

  /** Refuses a server that the reader's mere presence could push into eviction. */
  requireEnough(): this {
    this.require(LEAST_TO_BEGIN);
    return this;
  }

  /** What the server said at the last check before any restart. */
  get info(): ServerInfo | undefined {
    return this.latest;
  }

  /** So little is free that even connections and scripts matter. */
  get isScarce(): boolean {
    return this.beforeEviction < SCARCE;
  }

  /** It is over its `maxmemory`, or a reply could take it there. */
  get isFull(): boolean {
    return this.free < MOST_A_CALL;
  }

  /** Reads go one at a time. */
  get isTight(): boolean {
    return Math.min(this.free, this.limit) < AMPLE;
  }

  /** The memory of the values that one call may read. */
  get callBytes(): number {
    // A server that cannot evict loses nothing, and `--move` must get on where it is full.
    const free = this.beforeEviction < Infinity ? this.free - RESERVE : Math.max(this.free, SCARCE);
    const share = free / (this.isScarce ? 4 : 16);
    return Math.floor(Math.max(LEAST_A_CALL, Math.min(this.cap, share, this.limit / 4)));
  }

  /** The largest value that may go in one reply, where there is no other way. */
  get wholeBytes(): number {
    const share = (this.beforeEviction - RESERVE) / (this.isScarce ? 2 : 4);
    return Math.floor(Math.min(this.wholeCap, share, bufferLimits(this.settings).replyBytes * 0.9));
  }

  /** Makes this the room of a further connection to the same server. */
  cover(connection: NodeConnection): this {
    rooms.set(connection, this);
    return this;
  }

  /** For the sake of the place where the values go. */
  capCalls(bytes: number): void {
    this.cap = Math.min(this.cap, bytes);
  }

  /** The same for a value in one reply, which goes on as one argument of at most this size. */
  capWhole(argumentBytes: number): void {
    this.wholeCap = Math.min(this.wholeCap, argumentBytes * 0.9);
  }

  /** Takes over what hang-ups have taught an earlier reader of the same server. */
  learnFrom(earlier: ReplyRoom): void {
    this.limit = Math.min(this.limit, earlier.limit);
  }

  /** Runs a read of about `callBytes`. It must not take another turn inside. */
  async inTurn<T>(read: () => Promise<T>): Promise<T> {
    const checked = async (): Promise<T> => {
      if (performance.now() - this.checkedAt > CHECK_EVERY_MS) {
        await this.check();
        this.require(RESERVE);
      }
      return read();
    };
    return this.isTight ? this.turns.take(checked) : checked();
  }

  /** Does the work again with smaller replies if the server hangs up: its limit may be unknown. */
  async retrying<T>(work: () => Promise<T>): Promise<T> {
    for (let triesLeft = TRIES_AT_LEAST_SIZE; ;) {
      const tried = this.callBytes;
      try {
        return await work();
      } catch (error) {
        const hungUp = error instanceof ConnectionError && error.why === 'closed';
        if (!hungUp || error.node !== this.control.name) throw error;
        await this.check();
        if (tried > LEAST_A_CALL) this.limit = Math.min(this.limit, tried);
        else if (--triesLeft === 0) throw amended(error, { kind: 'failed', remedy: LIMIT_REMEDY });
      }
    }
  }

  /**
   * The most elements of a collection to ask for at once. Their sizes show only in the reply, so
   * any piece could hold most of the value. Throws where that would not be safe.
   */
  async mostElements(connection: NodeConnection, key: Buffer): Promise<number> {
    // This comes down to one element if the server keeps hanging up.
    const byLimit = Math.ceil(this.limit / (32 * KB));
    if (this.beforeEviction >= AMPLE) return byLimit;
    const needed = await roomToSend(connection, key);
    if (needed !== undefined && needed <= this.beforeEviction) return byLimit;
    if (needed !== undefined && this.isScarce) this.require(needed, key);
    return Math.min(byLimit, Math.ceil(this.beforeEviction / HEAVY_ELEMENT));
  }

  /** DUMP, for a value that cannot be read in pieces. Throws where that would not be safe. */
  async dumpWhole(connection: NodeConnection, key: Buffer): Promise<Reply> {
    if (this.beforeEviction < Infinity) this.require((await roomToSend(connection, key)) ?? 0, key);
    return this.inTurn(() => connection.call('DUMP', key));
  }

  /** Throws if the server has evicted keys or has restarted. */
  async check(): Promise<void> {
    if (!this.first) return;
    this.checkedAt = performance.now();
    const now = await readInfo(this.control);
    if (now.runId !== this.first.runId) throw restarted(this.control.name);
    this.latest = now;
    const evicted = now.evictedKeys - this.first.evictedKeys;
    if (evicted > 0) throw new EvictionError(this.control.name, evicted);
  }

  /** Runs the work, and then checks. An eviction matters more than any other failure. */
  async around<T>(work: () => Promise<T>): Promise<T> {
    const result = await work().catch(async (error: unknown) => {
      if (error instanceof ConnectionError && error.trouble === 'timeout') throw error;
      const found = await this.check().catch((other: unknown) => other);
      throw found instanceof EvictionError ? found : error;
    });
    await this.check();
    return result;
  }

  private get free(): number {
    return this.latest ? roomUnderLimit(this.latest) : Infinity;
  }

  private get beforeEviction(): number {
    return this.latest ? roomBeforeEviction(this.latest, this.settings) : Infinity;
  }

  private require(bytes: number, key?: Buffer): void {
    const { latest, beforeEviction, control } = this;
    if (!latest || beforeEviction >= bytes) return;
    const what = key ? `the key ${quoteBytes(key, 60)}` : 'its keys';
    const wanted = formatBytes(Math.max(2 * bytes, SCARCE));
    throw refusal(
      'no-room',
      `${control.name} has ${formatBytes(Math.max(0, beforeEviction))} free (maxmemory ${formatBytes(latest.maxMemory)}, ${latest.evictionPolicy}). Replies count as used memory, so reading ${what} could make it evict keys.`,
      `Raise maxmemory on ${control.name} by ${wanted} or more, or set maxmemory-policy noeviction there while rct reads.`,
    );
  }
}

/** The memory that a reply with the whole value may take, if the user may ask. */
async function roomToSend(connection: NodeConnection, key: Buffer): Promise<number | undefined> {
  const size = await connection.callIfAvailable('MEMORY', 'USAGE', key, 'SAMPLES', 0);
  return size === undefined ? undefined : 2 * asNumber(size ?? 0) + RESERVE;
}

/** Each start of a server hashes differently, so an old cursor would skip keys without a sign. */
export function restarted(node: string): NodeError {
  const detail = 'restarted while its keys were being read';
  return new NodeError('failed', 'scan-interrupted', node, detail, 'Run the command again.');
}
