import { addTo } from '../../collections/totals.js';
import { readLibraries } from '../../connection/functions.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { ReplyError } from '../../connection/node-errors.js';
import { readInfo } from '../../connection/reads.js';
import { throwIfStopped } from '../../connection/wait.js';
import { refusal } from '../../errors/rct-error.js';
import { formatDuration, quoteInput } from '../../errors/wording.js';
import { KeyDumper } from '../../keyspace/dump-keys.js';
import { scanKeys } from '../../keyspace/scan.js';
import { requireRoom } from '../../migration/room.js';
import { keySlot } from '../../topology/key-slot.js';
import { keyMemory, tightestMember, withMargin } from '../../topology/memory.js';
import type { ServerInfo } from '../../topology/server-info.js';
import type { Session } from '../session.js';
import { compareKeys, CONFLICT_REMEDY, describeConflicts, type Pairing } from './conflicts.js';
import type { Connect, Source, SourcePart, Transfer } from './job.js';
import type { Target } from './target.js';

// MEMORY USAGE leaves out a key's share of the server's tables.
const TABLE_BYTES_A_KEY = 24;
const NOTABLE_SKEW_MS = 5000;

/** The database of the cluster that one of the source goes to, if any. */
export function destinationOf(from: number, job: Transfer, target: Target): number | undefined {
  if (job.database !== undefined) return from === job.database ? 0 : undefined;
  return target.hasDatabase(from) ? from : undefined;
}

export function isStray(key: Buffer, { slots }: SourcePart): boolean {
  return slots !== undefined && !slots.has(keySlot(key));
}

/** Learns what a source holds, and refuses if the cluster cannot take it. It changes nothing. */
export class Survey {
  keys = 0;
  bytes = 0;
  existingKeys = 0;
  readonly libraries = new Map<string, Buffer>();
  readonly otherDatabases = new Map<number, number>();
  readonly warnings = new Set<string>();
  /** The further memory that each primary needs, by its ID. */
  private readonly incoming = new Map<string, number>();
  private readonly conflicts = { amount: 0, examples: new Array<Buffer>() };

  constructor(
    private readonly job: Transfer,
    private readonly target: Target,
    private readonly session: Session,
  ) {}

  async take(source: Source): Promise<void> {
    const { primaries, topology, isEmpty } = this.target;
    const fitsAnyShard = primaries.every(
      (node) =>
        withMargin(source.bytes ?? Infinity) < (tightestMember(topology, node)?.freeBytes ?? 0),
    );
    const keyByKey = !isEmpty || !fitsAnyShard || this.job.match !== undefined;
    for (const part of source.parts) {
      await part.use((connect) => this.surveyPart(part, connect, keyByKey));
    }
    const { amount, examples } = this.conflicts;
    if (amount > 0) {
      throw refusal('key-conflict', describeConflicts(examples, amount), CONFLICT_REMEDY);
    }
    requireRoom(topology, this.incoming);
  }

  private async surveyPart(part: SourcePart, connect: Connect, keyByKey: boolean): Promise<void> {
    const { job, target, session } = this;
    const connection = connect(0);
    const info = await readInfo(connection);
    await Promise.all([this.addLibraries(part, connection), this.compareClocks(part, info)]);
    for (const [from, keys] of info.keysByDatabase) {
      const database = destinationOf(from, job, target);
      if (database === undefined) {
        addTo(this.otherDatabases, from, keys);
        continue;
      }
      const dumper = new KeyDumper(connect(from));
      const pairing = { source: dumper.connection, target, database, signal: session.signal };
      if (!keyByKey) {
        this.keys += keys;
        this.bytes += Math.round((keyMemory(info) * keys) / info.keys);
        continue;
      }
      let done = 0;
      for await (const page of scanKeys(dumper.connection, { match: job.match })) {
        throwIfStopped(session.signal);
        await this.surveyKeys(
          page.filter((key) => !isStray(key, part)),
          dumper,
          pairing,
        );
        session.emit({ type: 'progress', done: (done += page.length), total: keys, unit: 'key' });
      }
    }
  }

  private async surveyKeys(keys: Buffer[], dumper: KeyDumper, pairing: Pairing): Promise<void> {
    const { target, database } = pairing;
    const sizes = await dumper.sizes(keys);
    const sized = keys.map((key, at) => ({ key, size: sizes[at] ?? 0 })).filter(({ size }) => size);
    const existing: Buffer[] = [];
    const weighing = [...target.byOwner(sized)].map(async ([owner, ours]) => {
      const names = ours.map(({ key }) => key);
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
      for (const { key } of (await compareKeys(dumps, pairing)).differing) {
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
          `${part.name} has other code for the library ${quoteInput(name)} than an earlier shard, whose code is used.`,
        );
      }
    }
  }

  private async compareClocks(part: SourcePart, source: ServerInfo): Promise<void> {
    const [node] = this.target.primaries;
    if (!node) return;
    const target = await readInfo(this.session.cluster.connection(node.id), 'server');
    const timeOf = ({ fields }: ServerInfo): number =>
      Number(fields.get('server_time_usec')) / 1000;
    const skewMs = Math.abs(timeOf(source) - timeOf(target));
    if (this.job.operation !== 'import' || !(skewMs > NOTABLE_SKEW_MS)) return;
    this.warnings.add(
      `The clocks of ${part.name} and of the cluster differ by ${formatDuration(skewMs)}, and keys will expire that much sooner or later.`,
    );
  }
}
