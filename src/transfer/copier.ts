import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asText, type Reply } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { failure } from '../errors/rct-error.js';
import { printable } from '../text/wording.js';
import type { ReachableNode } from '../topology/topology.js';
import { Draft, type Drafted, type Original } from '../keyspace/draft.js';
import { expiryTimes, GONE, KeyDumper, type DumpedKey } from '../keyspace/dump-keys.js';
import { digestOfGroups, readIdempotence } from '../keyspace/key-traits.js';
import { KeyUsage } from '../keyspace/key-usage.js';
import { KeyWatch } from '../keyspace/key-watch.js';
import { isModulePayload } from '../keyspace/module-payload.js';
import { hasFieldExpiry, isCoreType } from '../keyspace/read-value.js';
import { roomOf } from '../keyspace/reply-room.js';
import { compareValues } from '../keyspace/same-value.js';
import {
  outcomeOf,
  publishCommand,
  writeCommand,
  type WriteOptions,
  type Written,
} from '../keyspace/write-key.js';
import {
  compareKeys,
  CONFLICT_REMEDY,
  describeConflicts,
  type Comparison,
  type Pairing,
} from './conflicts.js';
import { isLostInPieces, type Crossing } from './crossing.js';
import type { Loss, Transfer } from './job.js';
import { deleteIfSame } from './recheck.js';
import { sideBySide } from './side-by-side.js';
import type { Tally } from './tally.js';
import { isOverLimit } from './value-limits.js';
import { loadOfCommands, loadOfKey } from './write-room.js';

const IN_PIECES_AT_ONCE = 4;
const TRIES_IN_PIECES = 2;

export interface CopyJob extends Pairing, Pick<Transfer, 'onConflict' | 'move'> {
  readonly tally: Tally;
  readonly crossing: Crossing;
  /** What the plan said would be lost. */
  readonly losses: readonly Loss[];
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
  private readonly usage: KeyUsage;
  private readonly replace: boolean;
  private readonly idleWatches: Watches[] = [];
  private readonly moving = new Set<string>();
  private fieldExpiry?: boolean;
  /** The cluster has refused the version of this server's payloads. */
  private foreign = false;

  constructor(private readonly job: CopyJob) {
    this.dumper = new KeyDumper(job.source);
    this.usage = new KeyUsage(job.source, job.crossing.measure);
    this.replace = job.onConflict === 'replace';
  }

  /** Each key in pieces has connections of its own, which take memory too. */
  private get width(): number {
    return roomOf(this.job.source).isScarce ? 1 : IN_PIECES_AT_ONCE;
  }

  /** Calls may overlap. */
  async copy(page: readonly Buffer[]): Promise<void> {
    await this.usage.note(page);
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
      await sideBySide(large.values(), this.width, ({ key }) => this.copyLarge(key));
    }
  }

  /** Gives the keys whose payloads the cluster cannot read. */
  private async writeWhole(dumps: readonly DumpedKey[]): Promise<Buffer[]> {
    if (dumps.length === 0) return [];
    const { modules, mayTryModules } = this.job.crossing;
    if (!modules && !mayTryModules && dumps.some(({ payload }) => isModulePayload(payload))) {
      const fatal = dumps.filter(({ payload }) => isModulePayload(payload));
      const refused = await this.writeWhole(dumps.filter((dump) => !fatal.includes(dump)));
      return [...refused, ...fatal.map(({ key }) => key)];
    }
    const { target, database, renaming, tally, move } = this.job;
    const client = await target.client(database);
    const replies: Reply[] = [];
    await target.room.write(
      dumps,
      (dump) => loadOfKey(dump, this.ownerOf(dump)),
      async (some) => {
        const answers = await client.pipeline(
          some.map((dump) => writeCommand(renaming.renamed(dump), this.optionsFor(dump))),
        );
        tally.counts.copied += answers.filter((reply) => reply && !(reply instanceof Error)).length;
        replies.push(...answers);
      },
    );
    const outcomes = replies.map(outcomeOf);
    this.foreign ||= outcomes.includes('foreign');
    const those = (...wanted: Written[]): DumpedKey[] =>
      dumps.filter((_, index) => wanted.some((outcome) => outcome === outcomes[index]));
    const { same, gone } = await this.settleConflicts(those('exists'));
    const arrived = [...those('written'), ...same];
    if (move && arrived.length > 0) {
      await target.secure(target.byOwner(arrived, renaming).keys());
      const changed = await this.dumper.deleteUnchanged(arrived);
      tally.counts.deleted += arrived.length - changed.length;
      await sideBySide(changed.values(), this.width, (dump) => this.recheck(dump));
    }
    await this.copyKeys(gone.map(({ key }) => key));
    return those('foreign', 'unreadable').map(({ key }) => key);
  }

  private ownerOf({ key }: DumpedKey): ReachableNode {
    return this.job.target.ownerOf(this.job.renaming.nameOf(key));
  }

  private optionsFor({ key }: DumpedKey): WriteOptions {
    const { modules, payloads } = this.job.crossing;
    return { replace: this.replace, usage: this.usage.of(key), oldestFormat: modules && !payloads };
  }

  private async recheck(copied: DumpedKey): Promise<void> {
    const watches = this.takeWatches();
    const obstacle = await roomOf(this.job.source).retrying(() =>
      deleteIfSame(copied, watches[1], this.job),
    );
    this.idleWatches.push(watches);
    if (obstacle === undefined) this.job.tally.counts.deleted++;
    else this.job.tally.addKey(copied.key, obstacle);
  }

  private takeWatches(): Watches {
    const { connect } = this.job;
    return this.idleWatches.pop() ?? [new KeyWatch(connect()), new KeyWatch(connect())];
  }

  /** Applies the conflict rule to keys whose names the cluster holds. */
  private async settleConflicts(dumps: DumpedKey[]): Promise<Comparison> {
    const { onConflict, move, tally } = this.job;
    // Where nothing hangs on it, the cost of a comparison is spared.
    const found =
      onConflict === 'skip' && !move
        ? { same: [], differing: dumps, gone: [], opaque: new Set<string>() }
        : await compareKeys(dumps, this.job);
    tally.counts.identical += found.same.length;
    if (found.differing.length > 0 && onConflict === 'fail') {
      const keys = found.differing.map(({ key }) => key);
      throw failure(
        'key-conflict',
        describeConflicts(keys, keys.length, found.opaque),
        CONFLICT_REMEDY,
      );
    }
    tally.counts.skipped += found.differing.length;
    return found;
  }

  /** For a key that is too large for one command, or whose type has no recipe. */
  private async copyLarge(key: Buffer): Promise<void> {
    const { tally } = this.job;
    const watches = this.takeWatches();
    const obstacle = await roomOf(this.job.source).retrying(() => this.tryInPieces(key, watches));
    this.idleWatches.push(watches);
    if (obstacle === undefined) return;
    // A payload is a snapshot of any type, at the price of holding up both servers for a moment.
    for await (const [dump] of this.dumper.dump([key], { whole: true })) {
      if (dump?.expiresAt === GONE) tally.counts.vanished++;
      else if (!dump?.payload || (await this.writeWhole([dump])).length > 0) {
        tally.addKey(key, obstacle);
      }
    }
  }

  /** Gives what stood in the way, if anything did. */
  private async tryInPieces(key: Buffer, watches: Watches): Promise<string | undefined> {
    const { source, target, losses, move } = this.job;
    const fieldExpiry = (this.fieldExpiry ??= await hasFieldExpiry(source));
    for (let tries = 0; tries < TRIES_IN_PIECES; tries++) {
      await Promise.all([watches[0].begin(key), move && watches[1].guard(key)]);
      const type = asText(await source.call('TYPE', key));
      if (!isCoreType(type)) {
        return `has the type ${printable(type)}, and its payload is too large or unknown to the cluster`;
      }
      if (type === 'stream' && (await this.needsPayload(key))) {
        return 'has idempotence state that cannot reach the cluster, and the plan did not warn of that';
      }
      const original = { connection: source, key, type, fieldExpiry };
      const mayBeOver = losses.some(({ kind }) => kind === 'over-limit');
      if (mayBeOver && (await isOverLimit(original, target.limits))) {
        return "holds a value that is over the cluster's proto-max-bulk-len or client-query-buffer-limit";
      }
      if ((await this.copyInPieces(original, watches)) === 'done') return undefined;
    }
    return 'kept changing while it was read';
  }

  /** Only a payload has all of a stream's idempotence state. The plan may have given that up. */
  private async needsPayload(key: Buffer): Promise<boolean> {
    const { source, crossing, losses } = this.job;
    if (crossing.idempotence === 'unused') return false;
    if (!isLostInPieces(await readIdempotence(source, key), crossing)) return false;
    if (!losses.some(({ kind }) => kind === 'idempotence')) return true;
    const [size = 0] = await this.dumper.sizes([key]);
    return crossing.payloads && size <= roomOf(this.job.source).wholeBytes;
  }

  private async copyInPieces(original: Original, watches: Watches): Promise<'done' | 'again'> {
    const { source, target, database, renaming, tally, move } = this.job;
    const { key } = original;
    const client = await target.client(database);
    const [expiresAt = GONE] = await expiryTimes(source, [key]);
    if (expiresAt === GONE) return 'again';
    const dump = { key, expiresAt, mayBeOff: true };
    const groups = move && original.type === 'stream' && (await digestOfGroups(source, key));
    const taken = !this.replace && (await client.call('EXISTS', renaming.nameOf(key))) === 1;
    const outcome = taken ? 'exists' : await this.writeDraft(original, dump, watches[0]);
    if (outcome === 'torn') return 'again';
    if (outcome === 'expired') {
      tally.counts.vanished++;
      return 'done';
    }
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
      await target.secure([this.ownerOf(dump)]);
      const isQuiet = groups === false || groups === (await digestOfGroups(source, key));
      if (isQuiet && (await watches[1].deleteIfUnchanged())) tally.counts.deleted++;
      else await this.recheck(dump);
    }
    return 'done';
  }

  private async writeDraft(
    original: Original,
    dump: DumpedKey,
    watch: KeyWatch,
  ): Promise<'written' | 'exists' | Exclude<Drafted, 'whole'>> {
    const { source, target, database, renaming, signal } = this.job;
    const [copy, owner] = [renaming.renamed(dump), this.ownerOf(dump)];
    const client = await target.client(database);
    const draft = new Draft(original, copy.key, client, target.abilities, (commands, send) =>
      target.room.write([commands], (all) => loadOfCommands(all, owner), send),
    );
    try {
      const built = await draft.build(signal).catch((error: unknown) => {
        // A value that changes under the reader can make any command fail.
        if (error instanceof ReplyError) return error;
        throw error;
      });
      if (!(await watch.isUnchanged())) {
        // A field that expires ends a watch too, so a second reading decides.
        if (built !== 'whole' || draft.mayExpire === 0) return 'torn';
        const { connection } = target.dumper(owner, database);
        const drafted = { connection, dump: { ...dump, key: draft.name } };
        const verdict = await compareValues({ connection: source, dump }, drafted, signal);
        if (verdict !== 'same') return 'torn';
      }
      if (built instanceof Error) throw built;
      if (built !== 'whole') return built;
      // To be given its usage, a draft is copied once more inside the server.
      const isAmple = target.room.isAmple(owner);
      const options = isAmple ? this.optionsFor(dump) : { replace: this.replace };
      const reply = await client.send(publishCommand(copy, draft.name, options));
      return reply === null ? 'exists' : 'written';
    } finally {
      // Where this fails, the draft expires.
      await draft.discard().catch(() => undefined);
    }
  }
}
