import type { Cluster } from '../cluster/cluster.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText, type Argument, type Command, type Reply } from '../connection/replies.js';
import { allEnded } from '../connection/wait.js';
import type { Address } from '../topology/address.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { nodeTimeoutOf, peerAddressOf, peerPortOf } from '../topology/server-traits.js';
import type { SlotSet } from '../topology/slots.js';
import type { ReachableNode } from '../topology/topology.js';
import { readCopies, type KeyCopy } from './key-copies.js';
import type { RescueFile } from './rescue-file.js';
import { liftsFor, sendLifted, type Lift } from './sick-source.js';
import { differingTwins } from './twins.js';

// Enough to keep the source busy. It would sit out the timeout of each, if the target froze.
export const MOST_IN_FLIGHT = 2;

const NOT_ASCII = /[\x80-\xff]/;
const NO_SUCH_KEY = `rct:none:${Math.random()}`;

export interface CarrierOptions {
  readonly rescue: RescueFile;
  /** The timeout argument of MIGRATE, in place of the safe default. */
  readonly timeoutMs?: number;
  /** Hears of the target's copies that are about to be replaced. */
  readonly onReplace?: (copies: readonly KeyCopy[]) => void;
  /** Gives the connection to a database of the source, in place of the shared one. */
  readonly atSource?: (database: number) => NodeConnection;
}

/**
 * Moves keys from one primary to another with MIGRATE. Each end must own the keys' slot or have it
 * marked IMPORTING.
 *
 * REPLACE is never sent blind. A MIGRATE that was given up on may still run later, on a node that
 * is no longer the primary, and must not overwrite anything then.
 */
export class KeyCarrier {
  private readonly timeoutMs: number;
  private readonly lifts: Lift[];
  private inFlight = 0;
  private readonly queued: (() => void)[] = [];
  private trouble?: Error;

  constructor(
    private readonly cluster: Cluster,
    private readonly source: ReachableNode,
    private readonly target: ReachableNode,
    private readonly options: CarrierOptions,
  ) {
    // The source serves nobody while it waits, and must be back before its peers fail it over.
    const longest = Math.min(nodeTimeoutOf(source), cluster.options.timeoutMs) / 2 / MOST_IN_FLIGHT;
    this.timeoutMs = Math.ceil(options.timeoutMs ?? longest);
    this.lifts = liftsFor(source);
  }

  /**
   * Moves keys of one slot, and gives how many there were to move. Where a key is on both sides,
   * the `winner`'s copy ends up at the target, and the other is saved first if it differs.
   * Calls need not wait for each other. After one has failed, the rest fail without being sent.
   */
  async carry(
    database: number,
    keys: readonly Buffer[],
    winner: 'source' | 'target' = 'source',
  ): Promise<number> {
    if (this.inFlight++ >= MOST_IN_FLIGHT) await new Promise<void>((go) => this.queued.push(go));
    try {
      if (this.trouble) throw this.trouble;
      return await this.carryNow(database, keys, winner);
    } catch (error) {
      if (error instanceof Error) this.trouble ??= error;
      throw error;
    } finally {
      this.inFlight--;
      this.queued.shift()?.();
    }
  }

  private async carryNow(
    database: number,
    keys: readonly Buffer[],
    winner: 'source' | 'target',
  ): Promise<number> {
    const source = this.atSource(database);
    try {
      const reply = await this.write(database, this.command(database, keys));
      return asText(reply) === 'NOKEY' ? 0 : keys.length;
    } catch (error) {
      if (!(error instanceof ReplyError && error.why === 'key-exists')) throw error;
    }
    const left = await readCopies(source, database, keys);
    const target = this.cluster.connection(this.target.id, database);
    const twins = await readCopies(target, database, keysOf(left));
    const ours = left.filter(({ key }) => twins.some((twin) => twin.key === key));
    if (ours.length === 0) return keys.length - left.length;
    const atSource = { connection: source, copies: ours };
    const atTarget = { connection: target, copies: twins };
    const [losers, winners] = winner === 'source' ? [atTarget, atSource] : [atSource, atTarget];
    await this.options.rescue.save(await differingTwins(this.cluster, losers, winners));
    if (winner === 'source') {
      this.options.onReplace?.(twins);
      await this.write(database, this.command(database, keysOf(ours), ['REPLACE']));
    } else await allEnded(ours.map(({ key }) => this.write(database, ['ASKING'], ['UNLINK', key])));
    // Whatever else stayed behind is still listed in its slot, and is counted when it goes.
    return keys.length - left.length + ours.length;
  }

  /** Sends writes to the source, also if it refuses those of clients. Gives the last reply. */
  write(database: number, ...commands: Command[]): Promise<Reply> {
    const connection = this.atSource(database);
    return sendLifted(
      { cluster: this.cluster, node: this.source, connection },
      this.lifts,
      commands,
    );
  }

  /** Moves nothing, as its key does not exist. Like any write, it waits while its node is paused. */
  idleWrite(slots: SlotSet): Command {
    return this.command(0, [Buffer.from(keyInSlots(NO_SUCH_KEY, [...slots]))]);
  }

  command(database: number, keys: readonly Buffer[], modifiers: readonly string[] = []): Command {
    const { user, password } = this.cluster.options;
    const auth: Argument[] =
      user !== undefined ? ['AUTH2', user, password ?? ''] : password ? ['AUTH', password] : [];
    const { host, port } = this.destination;
    return [
      'MIGRATE',
      host,
      port,
      '',
      database,
      this.timeoutMs,
      ...modifiers,
      ...auth,
      'KEYS',
      ...keys.map(asArgument),
    ];
  }

  private atSource(database: number): NodeConnection {
    return this.options.atSource?.(database) ?? this.cluster.connection(this.source.id, database);
  }

  // The source uses TLS by its own `tls-cluster`, whichever kind of port rct was shown.
  private get destination(): Address {
    const address = peerAddressOf(this.target);
    const sourceUsesTls = this.source.report.settings.get('tls-cluster');
    const shownTls = this.cluster.options.tls ? 'yes' : 'no';
    if (sourceUsesTls === undefined || sourceUsesTls === shownTls) return address;
    return { ...address, port: peerPortOf(this.target, sourceUsesTls === 'yes') };
  }
}

/** The client library encodes text several times as fast as bytes, and ASCII is the same in both. */
function asArgument(key: Buffer): Argument {
  const text = key.toString('latin1');
  return NOT_ASCII.test(text) ? key : text;
}

function keysOf(copies: readonly KeyCopy[]): Buffer[] {
  return copies.map(({ key }) => key);
}
