import { databasesInUse } from '../../connection/reads.js';
import { throwIfStopped } from '../../connection/wait.js';
import { amended, kindOnceBegun, RctError, throwAsRefusal } from '../../errors/rct-error.js';
import { count, listOf, quoteInput } from '../../errors/wording.js';
import { scanKeys } from '../../keyspace/scan.js';
import { entryAddress } from '../../topology/suggest.js';
import type { Gate } from '../gate.js';
import { ClusterLock } from '../lock.js';
import type { Session } from '../session.js';
import { Copier } from './copier.js';
import type { Source, Transfer, TransferPlan } from './job.js';
import { loadLibraries, planLibraries, type LibraryPlan } from './libraries.js';
import { sideBySide } from './side-by-side.js';
import { destinationOf, isStray, Survey } from './survey.js';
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
}

/** The road of an import and of a restore: lock, survey, gate, copy, wait for the replicas. */
export async function transfer(
  given: Session,
  job: Transfer,
  gate: Gate<[TransferPlan]>,
): Promise<TransferResult> {
  const { cluster } = given;
  const lock = new ClusterLock(cluster, job.operation);
  const session = { ...given, signal: AbortSignal.any([given.signal, lock.lost]) };
  const tally = new Tally();
  const { counts, problems } = tally;
  let source: Source | undefined;
  let target: Target | undefined;
  try {
    if (gate.mayOpen) await lock.acquire(await cluster.observe());
    target = await Target.open(session, await cluster.observe()).catch(throwAsRefusal);
    source = await job.openSource(session, target.topology).catch(throwAsRefusal);
    const run = { job, session, source, target, tally };
    const { plan, libraryPlan } = await makePlan(run).catch(throwAsRefusal);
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
      throw afterStarting(error, plan, tally);
    }
  } finally {
    source?.close?.();
    await target?.close();
    await lock.release();
  }
}

async function makePlan(run: Run): Promise<{ plan: TransferPlan; libraryPlan: LibraryPlan }> {
  const { job, session, source, target, tally } = run;
  const { operation, onConflict, match, move = false } = job;
  session.emit({ type: 'task', title: 'Check what there is to copy, and the room for it' });
  const survey = new Survey(job, target, session);
  await survey.take(source);
  await target.client(0);
  const libraryPlan = await planLibraries(survey.libraries, onConflict, session, target.topology);
  const warnings = [...(source.warnings?.() ?? []), ...survey.warnings];
  const kept = onConflict === 'skip' ? libraryPlan.differing.map(quoteInput) : [];
  if (kept.length > 0) warnings.push(`The cluster keeps its own code for ${listOf(kept)}.`);
  const otherDatabases = [...survey.otherDatabases].map(([database, keys]) => ({ database, keys }));
  // An import reads the one database that it was asked for, but a restore owes them all.
  for (const { database, keys } of job.database === undefined ? otherDatabases : []) {
    const reason = `has ${count(keys, 'key')}, and the cluster has no such database`;
    tally.add({ kind: 'database', name: String(database), reason });
  }
  const { keys, bytes, existingKeys } = survey;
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
    libraries: [...libraryPlan.load.keys()],
    replacedLibraries: onConflict === 'replace' ? libraryPlan.differing : [],
    otherDatabases,
    warnings,
  };
  return { plan, libraryPlan };
}

async function copyKeys(run: Run, plan: TransferPlan): Promise<void> {
  const { job, session, source, target, tally } = run;
  const { signal, emit } = session;
  emit({ type: 'task', title: `${job.move ? 'Move' : 'Copy'} ${count(plan.keys, 'key')}` });
  let [done, checkedAt] = [0, performance.now()];
  const afterPage = async (keys: number): Promise<void> => {
    done += keys;
    emit({ type: 'progress', done, total: Math.max(done, plan.keys), unit: 'key' });
    if (performance.now() - checkedAt < CHECK_EVERY_MS) return;
    checkedAt = performance.now();
    await target.checkIntact();
  };
  for (const part of source.parts) {
    await part.use(async (connectTo) => {
      for (const from of await databasesInUse(connectTo(0))) {
        const database = destinationOf(from, job, target);
        if (database === undefined) continue;
        const connect = connectTo.bind(undefined, from);
        const copier = new Copier({
          ...job,
          source: connect(),
          connect,
          target,
          database,
          tally,
          signal,
        });
        const pages = scanKeys(connect(), { match: job.match, count: KEYS_A_PAGE });
        await sideBySide(pages, PAGES_AT_ONCE, async (page) => {
          throwIfStopped(signal);
          for (const key of page.filter((each) => isStray(each, part))) {
            tally.addKey(key, `is in ${part.name}, which did not own its slot`);
          }
          await copier.copy(page.filter((key) => !isStray(key, part)));
          await afterPage(page.length);
        });
      }
    });
  }
  await target.secure();
  await source.confirm?.();
}

/** Adds how far the copying got, and how to go on. */
function afterStarting(error: unknown, plan: TransferPlan, { counts, problems }: Tally): unknown {
  if (!(error instanceof RctError)) return error;
  const stopped = error.kind === 'interrupted';
  const deleted = plan.move ? `, and deleted ${count(counts.deleted, 'key')} from the source` : '';
  const again =
    'Run the same command again to do the rest: a key that has arrived is no conflict unless it has changed since.';
  return amended(error, {
    kind: kindOnceBegun(error),
    message: `${error.message} Until then rct had copied ${count(counts.copied, 'key')}${deleted}.`,
    remedy: stopped || error.code === 'outcome-unknown' ? again : `${error.remedy}\n${again}`,
    details: { plan, counts, problems },
  });
}
