import { ReplyError } from '../../connection/node-errors.js';
import { asText } from '../../connection/replies.js';
import { throwIfStopped } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { printable } from '../../errors/wording.js';
import { Draft, type Original } from '../../keyspace/draft.js';
import { expiryTimes, GONE, KeyDumper, type DumpedKey } from '../../keyspace/dump-keys.js';
import { KeyWatch } from '../../keyspace/key-watch.js';
import { hasFieldExpiry, isCoreType } from '../../keyspace/read-value.js';
import { outcomeOf, publishCommand, writeCommand } from '../../keyspace/write-key.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { CONFLICT_REMEDY, describeConflicts, findDiffering, type Pairing } from './conflicts.js';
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
  private fieldExpiry?: Promise<boolean>;
  /** The cluster has refused the version of this server's payloads. */
  private foreign = false;

  constructor(private readonly job: CopyJob) {
    this.dumper = new KeyDumper(job.source);
    this.replace = job.onConflict === 'replace';
  }

  async copy(keys: readonly Buffer[], byType = this.foreign): Promise<void> {
    for await (const dumps of this.dumper.dump(keys, { recipes: byType })) {
      throwIfStopped(this.job.signal);
      const present = dumps.filter(({ expiresAt }) => expiresAt !== GONE);
      this.job.tally.counts.vanished += dumps.length - present.length;
      const isWhole = (dump: DumpedKey): boolean => !!(byType ? dump.recipe : dump.payload);
      const refused = await this.writeWhole(present.filter(isWhole));
      if (refused.length > 0) await this.copy(refused, true);
      const large = present.filter((dump) => !isWhole(dump));
      await sideBySide(large.values(), IN_PIECES_AT_ONCE, ({ key }) => this.copyLarge(key));
    }
  }

  /** Gives the keys whose payloads the cluster cannot read. */
  private async writeWhole(dumps: readonly DumpedKey[]): Promise<Buffer[]> {
    const { target, database, tally, move } = this.job;
    const client = await target.client(database);
    const replies = await client.pipeline(dumps.map((dump) => writeCommand(dump, this.replace)));
    tally.counts.copied += replies.filter((reply) => reply && !(reply instanceof Error)).length;
    const outcomes = replies.map(outcomeOf);
    this.foreign ||= outcomes.includes('foreign');
    const those = (...wanted: string[]): DumpedKey[] =>
      dumps.filter((_, index) => wanted.includes(outcomes[index] ?? ''));
    const arrived = [...those('written'), ...(await this.settleConflicts(those('exists')))];
    if (move && arrived.length > 0) {
      await target.secure(target.byOwner(arrived).keys());
      const changed = await this.dumper.deleteUnchanged(arrived);
      tally.counts.deleted += arrived.length - changed.length;
      for (const { key } of changed) tally.addKey(key, CHANGED);
    }
    return those('foreign', 'unreadable').map(({ key }) => key);
  }

  /** Applies the conflict rule, and gives the keys that the cluster has just as the source does. */
  private async settleConflicts(dumps: readonly DumpedKey[]): Promise<DumpedKey[]> {
    if (dumps.length === 0) return [];
    const differing = await findDiffering(dumps, this.job);
    const { counts } = this.job.tally;
    counts.identical += dumps.length - differing.size;
    if (differing.size > 0 && this.job.onConflict === 'fail') {
      const keys = [...differing].map(({ key }) => key);
      throw failure('key-conflict', describeConflicts(keys, keys.length), CONFLICT_REMEDY);
    }
    counts.skipped += differing.size;
    return dumps.filter((dump) => !differing.has(dump));
  }

  /** For a key that no one command can carry. */
  private async copyLarge(key: Buffer): Promise<void> {
    const { source, connect, tally, move } = this.job;
    const watches = this.idleWatches.pop() ?? [new KeyWatch(connect()), new KeyWatch(connect())];
    let obstacle: string | undefined = 'kept changing while it was read';
    for (let tries = 0; tries < TRIES_IN_PIECES; tries++) {
      await Promise.all(watches.slice(0, move ? 2 : 1).map((watch) => watch.begin(key)));
      const type = asText(await source.call('TYPE', key));
      if (!isCoreType(type)) {
        obstacle = `has the type ${printable(type)}, which the cluster cannot read from this source`;
        break;
      }
      const fieldExpiry = await (this.fieldExpiry ??= hasFieldExpiry(source));
      const original = { connection: source, key, type, fieldExpiry };
      if ((await this.copyInPieces(original, watches)) === 'done') {
        obstacle = undefined;
        break;
      }
    }
    this.idleWatches.push(watches);
    if (obstacle === undefined) return;
    // A payload is a snapshot of any type, at the price of holding up both servers for a moment.
    for await (const dumps of this.dumper.dump([key], { largeBytes: LARGEST_WHOLE_BYTES })) {
      if (dumps[0]?.expiresAt === GONE) tally.counts.vanished++;
      else if (!dumps[0]?.payload || (await this.writeWhole(dumps)).length > 0) {
        tally.addKey(key, obstacle);
      }
    }
  }

  private async copyInPieces(original: Original, watches: Watches): Promise<'done' | 'again'> {
    const { source, target, database, tally, move } = this.job;
    const { key } = original;
    const client = await target.client(database);
    const [expiresAt = GONE] = await expiryTimes(source, [key]);
    const dump = { key, expiresAt };
    const taken = !this.replace && (await client.call('EXISTS', key)) === 1;
    const outcome = taken ? 'exists' : await this.writeDraft(original, dump, watches[0]);
    if (outcome === 'torn') return 'again';
    if (outcome === 'no-field-expiry') {
      tally.addKey(key, 'has fields that expire, which the servers of the cluster cannot do');
      return 'done';
    }
    if (outcome === 'written') tally.counts.copied++;
    else if ((await this.settleConflicts([dump])).length === 0) return 'done';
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
      if (!(await watch.ifUnchanged()) || dump.expiresAt === GONE) return 'torn';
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
