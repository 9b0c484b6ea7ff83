import type { NodeConnection } from '../../connection/node-connection.js';
import { ReplyError } from '../../connection/node-errors.js';
import { asText } from '../../connection/replies.js';
import { throwIfStopped } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { printable } from '../../errors/wording.js';
import { Draft, type Original } from '../../keyspace/draft.js';
import { expiryTimes, GONE, KeyDumper, type DumpedKey } from '../../keyspace/dump-keys.js';
import { KeyWatch } from '../../keyspace/key-watch.js';
import { hasFieldExpiry, isCoreType } from '../../keyspace/read-value.js';
import { outcomeOf, publishCommand, writeCommand, type Written } from '../../keyspace/write-key.js';
import {
  compareKeys,
  CONFLICT_REMEDY,
  describeConflicts,
  type Comparison,
  type Pairing,
} from './conflicts.js';
import type { Transfer } from './job.js';
import { sideBySide } from './side-by-side.js';
import type { Tally } from './tally.js';

const IN_PIECES_AT_ONCE = 4;
const TRIES_IN_PIECES = 2;
// Half of what a server takes in one argument by default.
const LARGEST_WHOLE_BYTES = 256 * 1024 * 1024;
const CHANGED = 'changed at the source after it was copied, so the cluster has an older value';

export interface CopyJob extends Pairing, Pick<Transfer, 'onConflict' | 'move'> {
  readonly tally: Tally;
  /** Opens a further connection to the same database of the source. */
  readonly connect: () => NodeConnection;
}

/** One watch tells whether a value was read whole, and the other guards its deletion. */
type Watches = readonly [reading: KeyWatch, deleting: KeyWatch];

/**
 * Copies keys from one database of one server.
 *
 * A key appears in the cluster in one step, whole and with its expiry time. It leaves the source
 * only after the cluster and its replicas have it, in a step that checks that it is unchanged. So a
 * crash at any point leaves each key at the source, in the cluster, or the same in both.
 */
export class Copier {
  private readonly dumper: KeyDumper;
  private readonly replace: boolean;
  private readonly idleWatches: Watches[] = [];
  private readonly moving = new Set<string>();
  private fieldExpiry?: Promise<boolean>;
  /** The cluster has refused the version of this server's payloads. */
  private foreign = false;

  constructor(private readonly job: CopyJob) {
    this.dumper = new KeyDumper(job.source);
    this.replace = job.onConflict === 'replace';
  }

  /** Calls may overlap. */
  async copy(page: readonly Buffer[]): Promise<void> {
    if (!this.job.move) return this.copyKeys(page);
    // Deleting shrinks the source's table, which makes a scan repeat keys. A key that was on its way
    // twice would be missing at its second deletion, as if someone had changed it.
    const fresh = new Map(page.map((key) => [key.toString('latin1'), key]));
    for (const name of fresh.keys()) {
      if (this.moving.has(name)) fresh.delete(name);
      else this.moving.add(name);
    }
    await this.copyKeys([...fresh.values()]);
    for (const name of fresh.keys()) this.moving.delete(name);
  }

  private async copyKeys(keys: readonly Buffer[], byType = this.foreign): Promise<void> {
    for await (const dumps of this.dumper.dump(keys, { recipes: byType })) {
      throwIfStopped(this.job.signal);
      const present = dumps.filter(({ expiresAt }) => expiresAt !== GONE);
      this.job.tally.counts.vanished += dumps.length - present.length;
      const isWhole = (dump: DumpedKey): boolean => !!(byType ? dump.recipe : dump.payload);
      const refused = await this.writeWhole(present.filter(isWhole));
      if (refused.length > 0) await this.copyKeys(refused, true);
      const large = present.filter((dump) => !isWhole(dump));
      await sideBySide(large.values(), IN_PIECES_AT_ONCE, ({ key }) => this.copyLarge(key));
    }
  }

  /** Gives the keys whose payloads the cluster cannot read. */
  private async writeWhole(dumps: readonly DumpedKey[]): Promise<Buffer[]> {
    if (dumps.length === 0) return [];
    const { target, database, tally, move } = this.job;
    const client = await target.client(database);
    const replies = await client.pipeline(dumps.map((dump) => writeCommand(dump, this.replace)));
    tally.counts.copied += replies.filter((reply) => reply && !(reply instanceof Error)).length;
    const outcomes = replies.map(outcomeOf);
    this.foreign ||= outcomes.includes('foreign');
    const those = (...wanted: Written[]): DumpedKey[] =>
      dumps.filter((_, index) => wanted.some((outcome) => outcome === outcomes[index]));
    const { same, gone } = await this.settleConflicts(those('exists'));
    const arrived = [...those('written'), ...same];
    if (move && arrived.length > 0) {
      await target.secure(target.byOwner(arrived).keys());
      const changed = await this.dumper.deleteUnchanged(arrived);
      tally.counts.deleted += arrived.length - changed.length;
      for (const { key } of changed) tally.addKey(key, CHANGED);
    }
    await this.copyKeys(gone.map(({ key }) => key));
    return those('foreign', 'unreadable').map(({ key }) => key);
  }

  /** Applies the conflict rule to keys whose names the cluster holds. */
  private async settleConflicts(dumps: DumpedKey[]): Promise<Comparison> {
    const { onConflict, move, tally } = this.job;
    // Where nothing hangs on it, the cost of a comparison is spared.
    const found =
      onConflict === 'skip' && !move
        ? { same: [], differing: dumps, gone: [] }
        : await compareKeys(dumps, this.job);
    tally.counts.identical += found.same.length;
    if (found.differing.length > 0 && onConflict === 'fail') {
      const keys = found.differing.map(({ key }) => key);
      throw failure('key-conflict', describeConflicts(keys, keys.length), CONFLICT_REMEDY);
    }
    tally.counts.skipped += found.differing.length;
    return found;
  }

  /** For a key that is too large for one command, or whose type has no recipe. */
  private async copyLarge(key: Buffer): Promise<void> {
    const { connect, tally } = this.job;
    const watches = this.idleWatches.pop() ?? [new KeyWatch(connect()), new KeyWatch(connect())];
    const obstacle = await this.tryInPieces(key, watches);
    this.idleWatches.push(watches);
    if (obstacle === undefined) return;
    // A payload is a snapshot of any type, at the price of holding up both servers for a moment.
    for await (const [dump] of this.dumper.dump([key], { largeBytes: LARGEST_WHOLE_BYTES })) {
      if (dump?.expiresAt === GONE) tally.counts.vanished++;
      else if (!dump?.payload || (await this.writeWhole([dump])).length > 0) {
        tally.addKey(key, obstacle);
      }
    }
  }

  /** Gives what stood in the way, if anything did. */
  private async tryInPieces(key: Buffer, watches: Watches): Promise<string | undefined> {
    const { source, move } = this.job;
    const fieldExpiry = await (this.fieldExpiry ??= hasFieldExpiry(source));
    for (let tries = 0; tries < TRIES_IN_PIECES; tries++) {
      await Promise.all(watches.slice(0, move ? 2 : 1).map((watch) => watch.begin(key)));
      const type = asText(await source.call('TYPE', key));
      if (!isCoreType(type)) {
        return `has the type ${printable(type)}, and its payload is too large or unknown to the cluster`;
      }
      const original = { connection: source, key, type, fieldExpiry };
      if ((await this.copyInPieces(original, watches)) === 'done') return undefined;
    }
    return 'kept changing while it was read';
  }

  private async copyInPieces(original: Original, watches: Watches): Promise<'done' | 'again'> {
    const { source, target, database, tally, move } = this.job;
    const { key } = original;
    const client = await target.client(database);
    const [expiresAt = GONE] = await expiryTimes(source, [key]);
    if (expiresAt === GONE) return 'again';
    const dump = { key, expiresAt };
    const taken = !this.replace && (await client.call('EXISTS', key)) === 1;
    const outcome = taken ? 'exists' : await this.writeDraft(original, dump, watches[0]);
    if (outcome === 'torn') return 'again';
    if (outcome === 'no-field-expiry') {
      tally.addKey(key, 'has fields that expire, which the servers of the cluster cannot do');
      return 'done';
    }
    if (outcome === 'written') tally.counts.copied++;
    else {
      const { same, gone } = await this.settleConflicts([dump]);
      if (same.length === 0) return gone.length > 0 ? 'again' : 'done';
    }
    if (move) {
      await target.secure([target.ownerOf(key)]);
      if (await watches[1].ifUnchanged(['UNLINK', key])) tally.counts.deleted++;
      else tally.addKey(key, CHANGED);
    }
    return 'done';
  }

  private async writeDraft(
    original: Original,
    dump: DumpedKey,
    watch: KeyWatch,
  ): Promise<'written' | 'exists' | 'torn' | 'no-field-expiry'> {
    const { target, database, signal } = this.job;
    const client = await target.client(database);
    const draft = new Draft(original, client, target.abilities);
    try {
      const built = await draft.build(signal).catch((error: unknown) => {
        // A value that changes under the reader can make any command fail.
        if (error instanceof ReplyError) return error;
        throw error;
      });
      if (!(await watch.ifUnchanged())) return 'torn';
      if (built instanceof Error) throw built;
      if (built !== 'whole') return built;
      const reply = await client.send(publishCommand(dump, draft.name, this.replace));
      return reply === null ? 'exists' : 'written';
    } finally {
      // Where this fails, the draft expires.
      await draft.discard().catch(() => undefined);
    }
  }
}
