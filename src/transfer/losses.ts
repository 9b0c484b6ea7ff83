import { randomUUID } from 'node:crypto';
import { requirePermissions } from '../cluster/permissions.js';
import { readSearchIndexes, type IndexList } from '../cluster/search-indexes.js';
import type { Session } from '../cluster/session.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asNumber, asText } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { KeyDumper } from '../keyspace/dump-keys.js';
import { hasExpiringField, readIdempotence, typesOf } from '../keyspace/key-traits.js';
import { evictsByUse, measureKeptBy } from '../keyspace/key-usage.js';
import { VECTOR_SET } from '../keyspace/module-payload.js';
import { isCoreType } from '../keyspace/read-value.js';
import { roomOf } from '../keyspace/reply-room.js';
import { scanKeys } from '../keyspace/scan.js';
import { count, listOf, quoteBytes, quoteInput } from '../text/wording.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import type { ServerInfo } from '../topology/server-info.js';
import { BUNDLED_MODULES } from '../topology/server-traits.js';
import { isLostInPieces, type Crossing } from './crossing.js';
import type { Loss, Transfer } from './job.js';
import { patternAtSource } from './renaming.js';
import { sideBySide } from './side-by-side.js';
import type { Target } from './target.js';
import { DEFAULT_STRING_BYTES, isOverLimit } from './value-limits.js';

const EXAMPLES = 3;
const LOOKS_AT_ONCE = 4;
const LARGEST_TRIAL_BYTES = 4 * 1024 * 1024;

/** Finds what a source has that cannot reach the cluster. It changes nothing. */
export class LossFinder {
  private readonly found = new Map<string, Loss>();
  private readonly indexes = new Set<string>();
  private readonly remarks = new Set<string>();

  constructor(
    private readonly job: Transfer,
    private readonly target: Target,
    private readonly session: Session,
  ) {}

  get losses(): Loss[] {
    return [...this.found.values()];
  }

  get warnings(): string[] {
    const names = listOf([...this.indexes].map(quoteInput));
    const indexes = `Search indexes are not copied, and the cluster lacks ${names}. Run FT.CREATE on every primary.`;
    return [...this.losses.map(describeLoss), ...(names ? [indexes] : []), ...this.remarks];
  }

  /** Looks at one server as a whole. */
  async lookAtServer(connection: NodeConnection, info: ServerInfo): Promise<void> {
    this.compareEviction(info);
    // A hash that goes by type would otherwise arrive with fields that never expire.
    if (holdsExpiringFields(info) && !this.target.crossingFrom(info).payloads) {
      await requirePermissions(connection, [
        ['HPEXPIRETIME', `rct-probe:${randomUUID()}`, 'FIELDS', 1, ''],
      ]);
    }
    if (this.job.operation === 'import') await this.compareIndexes(connection, info);
  }

  /** Looks at the keys of one database, unless the two ends are so alike that all must cross. */
  async lookAtKeys(source: NodeConnection, info: ServerInfo): Promise<void> {
    roomOf(source).capWhole(this.target.limits.argumentBytes);
    await this.lookAtTypes(source, info);
    await this.lookAtLengths(source, info);
  }

  private async lookAtLengths(source: NodeConnection, info: ServerInfo): Promise<void> {
    const { limits } = this.target;
    const { argumentBytes } = limits;
    if (info.usedMemory <= argumentBytes || (await longestStringAt(source)) <= argumentBytes)
      return;
    await spareIdleTimes(source);
    const dumper = new KeyDumper(source);
    for await (const keys of scanKeys(source, { match: patternAtSource(this.job) })) {
      throwIfStopped(this.session.signal);
      const sizes = await dumper.sizes(keys);
      for (const key of keys.filter((_, at) => (sizes[at] ?? 0) > argumentBytes)) {
        const type = asText(await source.call('TYPE', key));
        if (isCoreType(type) && (await isOverLimit({ connection: source, key, type }, limits))) {
          this.add('over-limit', type, key);
        }
      }
    }
  }

  private async lookAtTypes(source: NodeConnection, info: ServerInfo): Promise<void> {
    const { target, job, session } = this;
    const crossing = target.crossingFrom(info);
    const mayBeLarge = info.usedMemory > roomOf(source).wholeBytes;
    const hasModule = [...info.modules.keys()].some((name) => !BUNDLED_MODULES.includes(name));
    const vectorsCross =
      crossing.payloads &&
      target.primaries.every(({ report }) => report.info.modules.has(VECTOR_SET));
    const modules =
      !crossing.modules ||
      (hasModule && mayBeLarge) ||
      (info.modules.has(VECTOR_SET) && !vectorsCross);
    const fields = !target.abilities.fieldExpiry && holdsExpiringFields(info);
    const streams = crossing.idempotence !== 'unused' && (!crossing.payloads || mayBeLarge);
    if (!modules && !fields && !streams) return;

    await spareIdleTimes(source);
    const readable = new Map([[VECTOR_SET, Promise.resolve(vectorsCross)]]);
    const lossOf = async (key: Buffer, type: string): Promise<Loss['kind'] | false | undefined> => {
      if (type === 'hash') return (await hasExpiringField(source, key)) && 'field-expiry';
      if (type === 'stream')
        return (await losesIdempotence(source, key, crossing)) && 'idempotence';
      if (!readable.has(type)) readable.set(type, this.readsType(source, key, crossing));
      if (!(await readable.get(type))) return 'module-type';
      return mayBeLarge && (await sizeOf(source, key)) > roomOf(source).wholeBytes && 'too-large';
    };
    const isSuspect = (type: string): boolean =>
      isCoreType(type)
        ? (type === 'hash' && fields) || (type === 'stream' && streams)
        : type !== 'none';
    const only = modules || fields ? undefined : 'stream';
    for await (const keys of scanKeys(source, { match: patternAtSource(job), type: only })) {
      throwIfStopped(session.signal);
      const types = keys.length > 0 ? await typesOf(source, keys, fields) : [];
      const suspects = keys
        .map((key, at) => ({ key, type: types[at] ?? 'none' }))
        .filter(({ type }) => isSuspect(type));
      await sideBySide(suspects.values(), LOOKS_AT_ONCE, async ({ key, type }) => {
        const kind = await lossOf(key, type);
        if (kind) this.add(kind, type, key);
      });
    }
  }

  private add(kind: Loss['kind'], type: string, key: Buffer): void {
    const { keys = 0, examples = [] } = this.found.get(`${kind} ${type}`) ?? {};
    const more = keys < EXAMPLES ? [...examples, quoteBytes(key, 60)] : examples;
    this.found.set(`${kind} ${type}`, { kind, type, keys: keys + 1, examples: more });
  }

  /** No command tells which module a type belongs to, so each primary loads a key and drops it. */
  private async readsType(
    source: NodeConnection,
    key: Buffer,
    crossing: Crossing,
  ): Promise<boolean> {
    if (crossing.modules || !crossing.mayTryModules) return crossing.modules;
    // A plan must not run an older module's loader on a newer value, which it may not survive.
    if (crossing.hasOlderModule && crossing.payloads) {
      this.remarks.add(
        'The cluster has an older version of a module than the source. Module keys that it rejects are not copied.',
      );
      return true;
    }
    if (!crossing.payloads || (await sizeOf(source, key)) > LARGEST_TRIAL_BYTES) return false;
    const payload = await roomOf(source).dumpWhole(source, key);
    if (!Buffer.isBuffer(payload)) return false;
    const replies = await Promise.all(
      this.target.primaries.map(({ id, slots }) => {
        const name = `${keyInSlots('rct-probe:', slots.ranges.flat())}:${randomUUID()}`;
        // Its expiry time is in 1970.
        return this.session.cluster
          .connection(id)
          .pipeline([['RESTORE', name, 1, payload, 'ABSTTL']]);
      }),
    );
    return !replies.flat().some((reply) => reply instanceof Error);
  }

  private compareEviction(source: ServerInfo): void {
    for (const { info } of this.target.primaries.map(({ report }) => report)) {
      const measure = measureKeptBy(info);
      if (!evictsByUse(info) || measure === measureKeptBy(source)) continue;
      this.remarks.add(
        `The cluster evicts by ${measure === 'FREQ' ? 'frequency' : 'idle time'}, which the source does not record. After the copy, the cluster treats all these keys as equally used.`,
      );
    }
  }

  private async compareIndexes(connection: NodeConnection, info: ServerInfo): Promise<void> {
    const { indexes, isComplete } = await readSearchIndexes(connection, info).catch(unlessRefused);
    if (!isComplete) {
      this.remarks.add(
        'Search indexes are not copied, and rct could not list all that the source may have.',
      );
    }
    for (const { id, report } of indexes.length > 0 ? this.target.primaries : []) {
      const own = await readSearchIndexes(this.session.cluster.connection(id), report.info).catch(
        unlessRefused,
      );
      for (const { name } of indexes) {
        if (!own.indexes.some((index) => index.name === name)) this.indexes.add(name);
      }
    }
  }
}

/** Where the user may, a look does not make the keys seem used. */
async function spareIdleTimes(source: NodeConnection): Promise<void> {
  await source.pipeline([['CLIENT', 'NO-TOUCH', 'ON']]);
}

/** Never less than the default, as the limit may have been lowered since the keys were written. */
async function longestStringAt(source: NodeConnection): Promise<number> {
  const reply = await source.callIfAvailable('CONFIG', 'GET', 'proto-max-bulk-len');
  const [, limit = '0'] = asList(reply ?? []).map(asText);
  return Math.max(Number(limit), DEFAULT_STRING_BYTES);
}

function unlessRefused(error: unknown): IndexList {
  if (!(error instanceof ReplyError)) throw error;
  return { indexes: [], isComplete: false };
}

/** Redis and Valkey each count such hashes in a database's line. */
function holdsExpiringFields({ fields }: ServerInfo): boolean {
  return [...fields].some(
    ([name, line]) =>
      /^db\d+$/.test(name) && /(subexpiry|keys_with_volatile_items)=[1-9]/.test(line),
  );
}

async function losesIdempotence(
  source: NodeConnection,
  key: Buffer,
  crossing: Crossing,
): Promise<boolean> {
  if (crossing.payloads && (await sizeOf(source, key)) <= roomOf(source).wholeBytes) return false;
  return isLostInPieces(await readIdempotence(source, key), crossing);
}

async function sizeOf(connection: NodeConnection, key: Buffer): Promise<number> {
  return asNumber((await connection.call('MEMORY', 'USAGE', key)) ?? 0);
}

function describeLoss({ kind, type, keys, examples }: Loss): string {
  const which = `${keys > examples.length ? 'such as ' : ''}${listOf(examples)}`;
  const some = `${count(keys, 'key')} (${which})`;
  switch (kind) {
    case 'field-expiry':
      return `Not copied: ${some} with hash fields that expire, which the servers of the cluster cannot do.`;
    case 'module-type':
      return `Not copied: ${some} of the module type ${quoteInput(type)}, which the cluster cannot read.`;
    case 'too-large':
      return `Not copied: ${some} of the module type ${quoteInput(type)}, too large to be sent in one command.`;
    case 'over-limit':
      return `Not copied: ${some} with a ${type === 'string' ? 'string' : `${type} element`} that is longer than the cluster takes. Raise proto-max-bulk-len and client-query-buffer-limit on its nodes.`;
    case 'idempotence':
      return `The idempotence state (IDMP, XCFGSET) of ${count(keys, 'stream')} (${which}) is lost, as it cannot reach the cluster. A message that is sent again will not be known as a repeat.`;
  }
}
