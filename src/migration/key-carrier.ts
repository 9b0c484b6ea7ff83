import type { Cluster } from '../connection/cluster.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText, type Argument, type Command } from '../connection/replies.js';
import type { Address } from '../topology/address.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { nodeTimeoutOf, peerAddressOf, peerPortOf } from '../topology/server-traits.js';
import type { SlotSet } from '../topology/slots.js';
import type { ReachableNode } from '../topology/topology.js';
import { readCopies, type KeyCopy } from './key-copies.js';
import type { RescueFile } from './rescue-file.js';

// Enough to keep the source busy. It would sit out the timeout of each, if the target froze.
const MOST_IN_FLIGHT = 2;

const NO_SUCH_KEY = `rct:none:${Math.random()}`;

export interface CarrierOptions {
  readonly rescue: RescueFile;
  /** The timeout argument of MIGRATE, in place of the safe default. */
  readonly timeoutMs?: number;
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
    const source = this.cluster.connection(this.source.id, database);
    try {
      return asText(await source.send(this.command(database, keys))) === 'NOKEY' ? 0 : keys.length;
    } catch (error) {
      if (!(error instanceof ReplyError && error.reply.includes('BUSYKEY'))) throw error;
    }
    const left = await readCopies(source, database, keys);
    const target = this.cluster.connection(this.target.id, database);
    const twins = await readCopies(target, database, keysOf(left));
    const ours = left.filter(({ key }) => twins.some((twin) => twin.key === key));
    if (ours.length === 0) return keys.length - left.length;
    const losers = winner === 'source' ? differing(twins, ours) : differing(ours, twins);
    await this.options.rescue.save(losers);
    if (winner === 'source') await source.send(this.command(database, keysOf(ours), ['REPLACE']));
    else await source.batch(ours.flatMap(({ key }): Command[] => [['ASKING'], ['UNLINK', key]]));
    // Whatever else stayed behind is still listed in its slot, and is counted when it goes.
    return keys.length - left.length + ours.length;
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
      ...keys,
    ];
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

function keysOf(copies: readonly KeyCopy[]): Buffer[] {
  return copies.map(({ key }) => key);
}

/** Both lists have the same keys in the same order. */
function differing(losers: readonly KeyCopy[], winners: readonly KeyCopy[]): KeyCopy[] {
  return losers.filter(({ payload }, index) => !winners[index]?.payload.equals(payload));
}
