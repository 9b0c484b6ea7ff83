import { databasesInUse, readInfo } from '../cluster/reads.js';
import { ReplyError } from '../connection/node-errors.js';
import { throwIfStopped } from '../connection/wait.js';
import { amended, kindOnceBegun, RctError, throwAsRefusal } from '../errors/rct-error.js';
import { count, listOf, quoteInput } from '../text/wording.js';
import { EvictionError, roomOf } from '../keyspace/reply-room.js';
import { scanKeys } from '../keyspace/scan.js';
import type { Gate } from '../operations/gate.js';
import { withLock, type LockedSession } from '../operations/with-lock.js';
import type { Session } from '../cluster/session.js';
import { UNFIT_CODES } from '../topology/fitness/index.js';
import { entryAddress } from '../topology/topology.js';
import { Copier } from './copier.js';
import type { Source, Transfer, TransferPlan } from './job.js';
import { loadLibraries, planLibraries, type LibraryPlan } from './libraries.js';
import { LossFinder } from './losses.js';
import { describeObstacle, patternAtSource, Renaming } from './renaming.js';
import { sideBySide } from './side-by-side.js';
import { destinationOf, isStranded, SourceEstimate } from './source-estimate.js';
import { SourceWatch } from './source-watch.js';
import { Tally, type Counts, type Problem } from './tally.js';
import { Target } from './target.js';

// The source reads one page while rct handles another and the cluster writes a third.
const PAGES_AT_ONCE = 4;
// Larger pages live long enough to make work for the garbage collector.
const KEYS_A_PAGE = 300;
const CHECK_EVERY_MS = 100;

export interface TransferResult {
  /** `planned` is a dry run; `incomplete` means that there are problems. */
  readonly status: 'planned' | 'done' | 'incomplete';
  readonly plan: TransferPlan;
  readonly counts: Readonly<Counts>;
  /** The function libraries that were loaded. */
  readonly libraries: readonly string[];
  readonly problems: readonly Problem[];
  readonly durationMs: number;
}

interface Run {
  readonly job: Transfer;
  readonly session: Session;
  readonly source: Source;
  readonly target: Target;
  readonly tally: Tally;
  readonly watch: SourceWatch;
}

/** The road of an import and of a restore: lock, estimate, gate, copy, wait for the replicas. */
export function transfer(
  given: Session,
  job: Transfer,
  gate: Gate<[TransferPlan]>,
): Promise<TransferResult> {
  given.cluster.inquire('probe');
  return withLock(given, { operation: job.operation, gate }, (session) =>
    planAndCopy(session, job, gate),
  );
}

async function planAndCopy(
  session: LockedSession,
  job: Transfer,
  gate: Gate<[TransferPlan]>,
): Promise<TransferResult> {
  const { cluster, lock } = session;
  const tally = new Tally();
  const { counts, problems } = tally;
  let source: Source | undefined;
  let target: Target | undefined;
  try {
    target = await Target.open(session, await cluster.observe(), job.move).catch(throwAsRefusal);
    source = await job.openSource(session, target.topology).catch(refuse);
    const run = {
      job,
      session,
      source,
      target,
      tally,
      watch: new SourceWatch(job, session, tally),
    };
    const { plan, libraryPlan } = await makePlan(run).catch((error: unknown) => refuse(error, run));
    if (!(await gate.pass(plan))) {
      return { status: 'planned', plan, counts, libraries: [], problems, durationMs: 0 };
    }
    const started = performance.now();
    try {
      await lock.confirm();
      const libraries = await loadLibraries(libraryPlan, session, target.topology, tally);
      await copyKeys(run, plan);
      const durationMs = Math.round(performance.now() - started);
      const status = counts.problems > 0 ? 'incomplete' : 'done';
      return { status, plan, counts, libraries, problems, durationMs };
    } catch (error) {
      throw afterStarting(await causeOf(error, run), plan, tally);
    }
  } finally {
    source?.close?.();
    await target?.close();
  }
}

async function makePlan(run: Run): Promise<{ plan: TransferPlan; libraryPlan: LibraryPlan }> {
  const { job, session, source, target, tally } = run;
  const { operation, onConflict, match, move = false } = job;
  session.emit({ type: 'task', title: 'Check what there is to copy, and the room for it' });
  const finder = new LossFinder(job, target, session);
  const estimate = new SourceEstimate(job, target, session, finder);
  await estimate.take(source, run.watch);
  await target.client(0);
  const libraryPlan = await planLibraries(estimate.libraries, onConflict, session, target.topology);
  const warnings = [...(source.warnings?.() ?? []), ...finder.warnings, ...estimate.warnings];
  const kept = onConflict === 'skip' ? libraryPlan.differing.map(quoteInput) : [];
  if (kept.length > 0) warnings.push(`The cluster keeps its own code for ${listOf(kept)}.`);
  const otherDatabases = [...estimate.otherDatabases].map(([database, keys]) => ({
    database,
    keys,
  }));
  // An import reads the one database that it was asked for, but a restore owes them all.
  for (const { database, keys } of job.database === undefined ? otherDatabases : []) {
    const reason = `has ${count(keys, 'key')}, and the cluster has no such database`;
    tally.add({ kind: 'database', name: String(database), reason });
  }
  const { keys, bytes, existingKeys } = estimate;
  const plan = {
    operation,
    source: source.name,
    target: entryAddress(target.topology),
    keys,
    bytes,
    existingKeys,
    onConflict,
    match,
    move,
    policy: job.policy?.patterns,
    fromPolicy: job.fromPolicy?.patterns,
    libraries: [...libraryPlan.load.keys()],
    replacedLibraries: onConflict === 'replace' ? libraryPlan.differing : [],
    otherDatabases,
    losses: finder.losses,
    warnings,
  };
  return { plan, libraryPlan };
}

async function copyKeys(run: Run, plan: TransferPlan): Promise<void> {
  const { job, session, source, target, tally } = run;
  const { signal, emit } = session;
  const verb = plan.existingKeys > 0 && job.onConflict !== 'replace' ? 'Check or copy' : 'Copy';
  emit({ type: 'task', title: `${job.move ? 'Move' : verb} ${count(plan.keys, 'key')}` });
  let [done, checkedAt] = [0, performance.now()];
  const afterPage = async (keys: number): Promise<void> => {
    done += keys;
    emit({ type: 'progress', done, total: Math.max(done, plan.keys), unit: 'key' });
    if (performance.now() - checkedAt < CHECK_EVERY_MS) return;
    checkedAt = performance.now();
    await target.checkIntact();
  };
  const renaming = new Renaming(job);
  for (const part of source.parts) {
    await run.watch.untilRead(part, async (connectTo) => {
      const first = connectTo(0);
      const crossing = target.crossingFrom(await readInfo(first));
      for (const from of await databasesInUse(first)) {
        const database = destinationOf(from, job, target);
        if (database === undefined) continue;
        const connect = connectTo.bind(undefined, from);
        const connection = connect();
        const room = roomOf(connection);
        room.capCalls(target.room.commandBytes);
        room.capWhole(target.limits.argumentBytes);
        const copier = new Copier({
          ...job,
          source: connection,
          connect,
          target,
          database,
          renaming,
          tally,
          crossing,
          losses: plan.losses,
          signal,
        });
        const pages = scanKeys(connect(), { match: patternAtSource(job), count: KEYS_A_PAGE });
        await sideBySide(pages, room.isScarce ? 1 : PAGES_AT_ONCE, async (page) => {
          throwIfStopped(signal);
          for (const key of page.filter((each) => isStranded(each, part))) {
            tally.addKey(key, `is in ${part.name}, which did not own its slot`);
          }
          const owned = page.filter((key) => !isStranded(key, part));
          // The plan refused such keys, so these have appeared since.
          await copier.copy(
            renaming.admit(owned, (key, obstacle) => tally.addKey(key, describeObstacle(obstacle))),
          );
          await afterPage(page.length);
        });
      }
    });
  }
  await target.secure();
  await source.confirm?.();
}

/** Nothing is written before the gate, but a server that has evicted keys is not as it was. */
async function refuse(error: unknown, run?: Run): Promise<never> {
  if (!(error instanceof EvictionError)) throwAsRefusal(error);
  const { counts } = run?.tally ?? new Tally();
  if (run) await causeOf(error, run);
  else counts.evictedAtSource = error.keys;
  throw amended(error, { details: { counts } });
}

/** Counts the cluster's evictions. They, and a sick primary, say more than a refused write. */
async function causeOf(error: unknown, { target, tally }: Run): Promise<unknown> {
  const { evictedKeys, trouble } = await target.inquest();
  tally.counts.evictedInCluster = evictedKeys;
  const isSick = trouble instanceof RctError && UNFIT_CODES.includes(trouble.code);
  return trouble instanceof EvictionError || (isSick && error instanceof ReplyError)
    ? trouble
    : error;
}

/** Adds how far the copying got, and how to go on. */
function afterStarting(error: unknown, plan: TransferPlan, { counts, problems }: Tally): unknown {
  if (!(error instanceof RctError)) return error;
  const stopped = error.kind === 'interrupted';
  const deleted = plan.move ? `, and deleted ${count(counts.deleted, 'key')} from the source` : '';
  const again =
    'Run the same command again to do the rest. A key that was copied already is not a conflict, unless it has changed since.';
  return amended(error, {
    kind: kindOnceBegun(error),
    message: `${error.message} Until then rct had copied ${count(counts.copied, 'key')}${deleted}.`,
    remedy: stopped || error.code === 'outcome-unknown' ? again : [...error.remedies, again],
    details: { plan, counts, problems },
  });
}
