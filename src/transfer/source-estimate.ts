import { addTo } from '../collections/totals.js';
import { readLibraries } from '../cluster/functions.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { readInfo, serverTime } from '../cluster/reads.js';
import { asText } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { refusal } from '../errors/rct-error.js';
import { formatDuration, quoteInput } from '../text/wording.js';
import { KeyDumper } from '../keyspace/dump-keys.js';
import { roomOf } from '../keyspace/reply-room.js';
import { scanKeys } from '../keyspace/scan.js';
import { sampleNames } from '../keyspace/stored-sample.js';
import { requireFit, unfitToReceive } from '../topology/fitness/index.js';
import { keySlot } from '../topology/key-slot.js';
import { keyMemory, tightestMember, withMargin } from '../topology/memory.js';
import type { Session } from '../cluster/session.js';
import { compareKeys, CONFLICT_REMEDY, describeConflicts, type Pairing } from './conflicts.js';
import type { Connect, Source, SourcePart, Transfer } from './job.js';
import type { LossFinder } from './losses.js';
import { isRenaming, NamelessKeys, patternAtSource, Renaming } from './renaming.js';
import type { SourceWatch } from './source-watch.js';
import { requireStoredAsSaid } from './stored-as-said.js';
import type { Target } from './target.js';

// MEMORY USAGE leaves out a key's share of the server's tables.
const TABLE_BYTES_A_KEY = 24;
const NOTABLE_SKEW_MS = 5000;

/** The database of the cluster that one of the source goes to, if any. */
export function destinationOf(from: number, job: Transfer, target: Target): number | undefined {
  if (job.database !== undefined) return from === job.database ? 0 : undefined;
  return target.hasDatabase(from) ? from : undefined;
}

export function isStranded(key: Buffer, { slots }: SourcePart): boolean {
  return slots !== undefined && !slots.has(keySlot(key));
}

/** Refuses now what would stop the copy later: a value whose pieces could make the source evict. */
async function requireReadable(
  connection: NodeConnection,
  sized: readonly { key: Buffer; size: number }[],
): Promise<void> {
  const room = roomOf(connection);
  for (const { key } of room.isScarce ? sized.filter(({ size }) => size > room.callBytes) : []) {
    if (asText(await connection.call('TYPE', key)) === 'string') continue;
    await room.mostElements(connection, key);
  }
}

/** Learns what a source holds, and refuses if the cluster cannot take it. It changes nothing. */
export class SourceEstimate {
  keys = 0;
  bytes = 0;
  existingKeys = 0;
  readonly libraries = new Map<string, Buffer>();
  readonly otherDatabases = new Map<number, number>();
  readonly warnings = new Set<string>();
  /** The further memory that each primary needs, by its ID. */
  private readonly incoming = new Map<string, number>();
  private readonly nameless = new NamelessKeys();
  private readonly conflicts = {
    amount: 0,
    examples: new Array<Buffer>(),
    opaque: new Set<string>(),
  };

  constructor(
    private readonly job: Transfer,
    private readonly target: Target,
    private readonly session: Session,
    private readonly finder: LossFinder,
  ) {}

  async take(source: Source, watch: SourceWatch): Promise<void> {
    const { primaries, topology, isEmpty } = this.target;
    const fitsAnyShard = primaries.every(
      (node) =>
        withMargin(source.bytes ?? Infinity) < (tightestMember(topology, node)?.freeBytes ?? 0),
    );
    const { job } = this;
    const keyByKey = !isEmpty || !fitsAnyShard || job.match !== undefined || isRenaming(job);
    if (job.operation === 'import') await this.compareNames(source, watch);
    for (const part of source.parts) {
      await watch.once(part, (connect) => this.estimatePart(part, connect, keyByKey));
    }
    this.nameless.requireNone();
    const { amount, examples, opaque } = this.conflicts;
    if (amount > 0) {
      throw refusal('key-conflict', describeConflicts(examples, amount, opaque), CONFLICT_REMEDY);
    }
    requireFit(
      primaries.flatMap((target) =>
        unfitToReceive(topology, { target, bytes: this.incoming.get(target.id) ?? 0 }),
      ),
    );
  }

  private async compareNames(source: Source, watch: SourceWatch): Promise<void> {
    const { job, target, session } = this;
    const sample: Buffer[] = [];
    for (const part of source.parts) {
      await watch.once(part, async (connect) => {
        sample.push(...(await sampleNames(connect(job.database ?? 0))));
      });
    }
    for (const warning of await requireStoredAsSaid(job, sample, target, session)) {
      this.warnings.add(warning);
    }
  }

  private async estimatePart(part: SourcePart, connect: Connect, keyByKey: boolean): Promise<void> {
    const { job, target, session } = this;
    const connection = connect(0);
    const info = await readInfo(connection);
    await Promise.all([this.addLibraries(part, connection), this.compareClocks(part, connection)]);
    await this.finder.lookAtServer(connection, info);
    for (const [from, keys] of info.keysByDatabase) {
      const database = destinationOf(from, job, target);
      if (database === undefined) {
        addTo(this.otherDatabases, from, keys);
        continue;
      }
      const dumper = new KeyDumper(connect(from));
      const renaming = new Renaming(job);
      const { signal } = session;
      const pairing = { source: dumper.connection, target, database, renaming, signal };
      await this.finder.lookAtKeys(pairing.source, info);
      if (!keyByKey && !roomOf(connection).isScarce) {
        this.keys += keys;
        this.bytes += Math.round((keyMemory(info) * keys) / info.keys);
        continue;
      }
      let done = 0;
      for await (const page of scanKeys(dumper.connection, { match: patternAtSource(job) })) {
        throwIfStopped(session.signal);
        const owned = page.filter((key) => !isStranded(key, part));
        const named = renaming.admit(owned, (key, obstacle) => this.nameless.add(key, obstacle));
        await this.estimateKeys(named, dumper, pairing);
        session.emit({ type: 'progress', done: (done += page.length), total: keys, unit: 'key' });
      }
    }
  }

  private async estimateKeys(keys: Buffer[], dumper: KeyDumper, pairing: Pairing): Promise<void> {
    const { target, database, renaming } = pairing;
    const sizes = await dumper.sizes(keys);
    const sized = keys.map((key, at) => ({ key, size: sizes[at] ?? 0 })).filter(({ size }) => size);
    await requireReadable(dumper.connection, sized);
    const existing: Buffer[] = [];
    const weighing = [...target.byOwner(sized, renaming)].map(async ([owner, ours]) => {
      const names = ours.map(({ key }) => renaming.nameOf(key));
      const held = target.isEmpty ? [] : await target.dumper(owner, database).sizes(names);
      let bytes = 0;
      for (const [at, { key, size }] of ours.entries()) {
        const taken = held[at] ?? 0;
        this.bytes += size;
        if (taken > 0) existing.push(key);
        if (taken === 0) bytes += size + TABLE_BYTES_A_KEY;
        else if (this.job.onConflict === 'replace') bytes += Math.max(0, size - taken);
      }
      addTo(this.incoming, owner.id, bytes);
    });
    await Promise.all(weighing);
    this.keys += sized.length;
    this.existingKeys += existing.length;
    if (this.job.onConflict !== 'fail') return;
    for await (const dumps of dumper.dump(existing)) {
      const { differing, opaque } = await compareKeys(dumps, pairing);
      for (const type of opaque) this.conflicts.opaque.add(type);
      for (const { key } of differing) {
        if (this.conflicts.amount++ < 3) this.conflicts.examples.push(key);
      }
    }
  }

  private async addLibraries(part: SourcePart, connection: NodeConnection): Promise<void> {
    const libraries = await readLibraries(connection).catch((error: unknown) => {
      if (!(error instanceof ReplyError && error.unavailable)) throw error;
      this.warnings.add("The source's user may not run FUNCTION LIST, so no functions are copied.");
      return new Map<string, Buffer>();
    });
    for (const [name, code] of libraries) {
      const known = this.libraries.get(name);
      if (!known) this.libraries.set(name, code);
      else if (!known.equals(code)) {
        this.warnings.add(
          `${part.name} and an earlier shard have different code for the library ${quoteInput(name)}. rct uses the code of the earlier shard.`,
        );
      }
    }
  }

  /** A primary whose clock is ahead answers OK to a key that expires soon, and keeps nothing. */
  private async compareClocks(part: SourcePart, source: NodeConnection): Promise<void> {
    if (this.job.operation !== 'import') return;
    const primaries = this.target.primaries.map(({ id }) => this.session.cluster.connection(id));
    const [own, theirs] = await Promise.all([
      serverTime(source),
      Promise.all(primaries.map(serverTime)),
    ]);
    const skewMs = Math.max(...theirs.map((time) => Math.abs(time - own)));
    if (skewMs <= NOTABLE_SKEW_MS) return;
    this.warnings.add(
      `The clocks of ${part.name} and of the cluster differ by ${formatDuration(skewMs)}, and keys will expire that much sooner or later.`,
    );
  }
}
