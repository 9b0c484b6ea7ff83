import type { Cluster } from '../../cluster/cluster.js';
import { ReplyError } from '../../connection/node-errors.js';
import { readInfo } from '../../cluster/reads.js';
import type { Command } from '../../connection/replies.js';
import { allEnded } from '../../connection/wait.js';
import { RctError } from '../../errors/rct-error.js';
import { isSamePayload } from '../../keyspace/same-payload.js';
import { keySlot } from '../../topology/key-slot.js';
import type { ServerInfo } from '../../topology/server-info.js';
import { SlotSet } from '../../topology/slots.js';
import type { ReachableNode } from '../../topology/topology.js';
import { hasApplied } from '../elections.js';
import type { Ends } from '../ends.js';
import { readCopies, type KeyCopy } from '../key-copies.js';
import type { SentKeys } from '../ledger/named-keys.js';
import type { RescueFile } from '../rescue-file.js';

// A target that is frozen must not keep the move from seeing its failover.
const IMPATIENT = { timeoutMs: 1000, connectTimeoutMs: 1000 };

/**
 * The keys that the source has deleted and that the target's replicas have not confirmed. If they
 * are slow to, rct reads those keys from the target, and so can give them to a replica that is
 * elected without them. Only a target that dies before that read takes them with it.
 */
export class LastBurst {
  private parts: BurstPart[] = [];
  /** What the burst overwrote, and what a replica without the burst therefore still has. */
  private readonly replaced = new WeakMap<Buffer, Buffer>();

  constructor(private readonly cluster: Cluster) {}

  /** What rct holds in its memory. */
  get copies(): readonly KeyCopy[] {
    return this.parts.flatMap((part) => part.copies);
  }

  /** What has left the source, with no confirmation and no copy. */
  get unread(): SentKeys[] {
    return this.parts.flatMap((part) => part.unread ?? []);
  }

  get slots(): SlotSet {
    return SlotSet.of(this.copies.map(({ key }) => keySlot(key)));
  }

  /** Call it before the keys are sent. */
  begin(target: ReachableNode, database: number, keys: readonly Buffer[]): BurstPart {
    const part = new BurstPart(this.cluster, this.replaced, { to: target.id, database, keys });
    this.parts.push(part);
    return part;
  }

  noteReplaced(copies: readonly KeyCopy[]): void {
    for (const { key, payload } of copies) this.replaced.set(key, payload);
  }

  /** The target's replicas have all that it had at this INFO, read after one part or all arrived. */
  confirm(info: ServerInfo, only?: BurstPart): void {
    for (const part of only ? [only] : this.parts) part.confirm(info);
    this.parts = this.parts.filter((part) => !part.isSafe);
  }

  /** Call it when no MIGRATE is in flight. */
  async keep(): Promise<void> {
    await allEnded(this.parts.map((part) => part.keep()));
  }

  async restore(ends: Ends, rescue: RescueFile): Promise<void> {
    for (const part of this.parts) await part.restore(ends, rescue);
  }
}

/** Keys of one database that are sent, and confirmed, together. */
export class BurstPart {
  /** Those that the target has taken, in that order. */
  readonly landed: Buffer[] = [];
  private held?: { copies: KeyCopy[]; written: ServerInfo };
  private reading?: Promise<void>;

  constructor(
    private readonly cluster: Cluster,
    private readonly replaced: WeakMap<Buffer, Buffer>,
    private sent?: SentKeys & { to: string },
  ) {}

  get copies(): readonly KeyCopy[] {
    return this.held?.copies ?? [];
  }

  get unread(): SentKeys | undefined {
    return this.sent && !this.held
      ? { database: this.sent.database, keys: this.landed }
      : undefined;
  }

  get isSafe(): boolean {
    return !this.sent && !this.held;
  }

  confirm(info: ServerInfo): void {
    this.sent = undefined;
    if (!this.held) return;
    // The copies may have been read after this INFO, but the keys had arrived before it.
    const isSameNode = info.replicationId === this.held.written.replicationId;
    if (isSameNode || hasApplied(info, this.held.written)) this.held = undefined;
  }

  /** Reads the keys, if there are any and the target still gives them. */
  keep(): Promise<void> {
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  /**
   * Writes the keys to a target that never had them. Their slots must be open. A key that clients
   * have written since, or that the source has again, stays as it is, and the copy is saved.
   */
  async restore({ source, target }: Ends, rescue: RescueFile): Promise<void> {
    const { copies, held } = this;
    const database = copies[0]?.database ?? 0;
    if (!held || hasApplied(target.report.info, held.written)) return;
    const keys = copies.map(({ key }) => key);
    const connection = this.cluster.connection(target.id, database);
    const [atSource, atTarget] = await Promise.all([
      readCopies(this.cluster.connection(source.id, database), database, keys),
      readCopies(connection, database, keys),
    ]);
    const newer = atTarget.filter(({ key, payload }) => !this.replaced.get(key)?.equals(payload));
    const rivals = new Map([...atSource, ...newer].map(({ key, payload }) => [key, payload]));
    const outdated = new Set(atTarget.map(({ key }) => key));
    const missing = copies.filter(({ key }) => !rivals.has(key));
    const replies = await connection.pipeline(
      missing.map(({ key, expiresAt, payload }): Command => {
        const life = expiresAt === 0 ? 0 : Math.max(1, expiresAt - Date.now());
        return ['RESTORE-ASKING', key, life, payload, ...(outdated.has(key) ? ['REPLACE'] : [])];
      }),
    );
    const errors = replies.filter((reply) => reply instanceof ReplyError);
    const refusal = errors.find(({ prefix }) => prefix !== 'BUSYKEY');
    if (refusal) throw refusal;
    await rescue.save([
      ...copies.filter(({ key, payload }) => !isSamePayload(payload, rivals.get(key) ?? payload)),
      ...missing.filter((_, index) => replies[index] instanceof ReplyError),
    ]);
    this.held = { copies: missing, written: await readInfo(connection, 'replication') };
  }

  private async read(): Promise<void> {
    const { sent } = this;
    if (!sent || this.held) return;
    const select: Command[] = sent.database === 0 ? [] : [['SELECT', sent.database]];
    const connection = this.cluster.connect(sent.to, select, IMPATIENT);
    try {
      const [written, copies] = await Promise.all([
        readInfo(connection, 'replication'),
        readCopies(connection, sent.database, sent.keys),
      ]);
      if (this.sent === sent && copies.length > 0) this.held = { copies, written };
    } catch (error) {
      // The keys are accounted for at the handover, so a loss will show there.
      if (!(error instanceof RctError)) throw error;
    } finally {
      connection.close();
    }
  }
}
