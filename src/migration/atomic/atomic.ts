import { cancellation, readJobs, tryCancel } from '../../cluster/migration-jobs.js';
import { isTransient, ReplyError } from '../../connection/node-errors.js';
import { readInfo, readView } from '../../cluster/reads.js';
import { isLastingJobError } from '../../connection/reply-causes.js';
import { Pending, throwIfStopped, waitFor } from '../../connection/wait.js';
import { count } from '../../text/wording.js';
import { activeJobs } from '../../topology/active-jobs.js';
import { isActive, type MigrationJob } from '../../topology/migration-job.js';
import type { ServerInfo } from '../../topology/server-info.js';
import { nameSlots, type SlotSet } from '../../topology/slots.js';
import { nameOf, type ReachableNode } from '../../topology/topology.js';
import type { MoveContext } from '../context.js';
import type { EngineContext } from '../engine-context.js';
import type { Ends } from '../ends.js';
import { keysMissing } from '../ledger/ledger.js';
import { awaitNoStrandedKeys } from '../find-stranded.js';
import { Setback } from '../setback.js';
import { SlotSizes } from '../slot-sizes.js';
import { dialectOf } from './dialects.js';
import { rehearse, rejectionsOf, riskOfDrops } from './rejections.js';

// Each job forks the source, and a job that is cancelled or fails starts again from nothing.
const JOB = { keys: 5_000_000, bytes: 1024 ** 3 };

// Where a target drops what it rejects, a job can end a moment after that has begun. Elsewhere a
// look is for its memory, and each takes time from servers that are busy with the job.
const POLL_MS = { dropsRejected: 20, otherwise: 50 };
const REPLICAS_EVERY_MS = 100;

/** A job that did not move its slots. They are still whole on the source. */
export class AtomicFailure extends Error {
  constructor(
    cause: string,
    /** Trying again would meet the same cause. */
    readonly lasting: boolean,
  ) {
    super(cause);
  }
}

/**
 * Has the servers move some of these slots by themselves, in one job, or takes up the job that a
 * killed run left. Whatever happens to rct, the job ends with the slots wholly on one side.
 *
 * The servers hand over by themselves, and the source then deletes its keys. So all that rct can do
 * for those keys comes before that:
 *
 * 1. Start no job that the target could reject, and try it with some of the real keys.
 * 2. Watch the target and the replicas while the job runs, and cancel it at the first doubt.
 * 3. Count afterwards, because a job can end between two looks.
 */
export async function moveAtomically(
  ends: Ends,
  rest: SlotSet,
  context: EngineContext,
): Promise<void> {
  const { source, target } = ends;
  const { cluster, ledger, tally } = context;
  const slotSizes = SlotSizes.of(cluster);
  await slotSizes.measure(source, rest, 'sample', context);
  const running = runningJob(ends);
  const slots = running?.slots.intersect(rest) ?? slotSizes.lowestWithin(rest, JOB);
  const part = { from: source.id, to: target.id, slots };
  const size = slotSizes.totalOf(slots);
  if (!running) await prepare(ends, slots, context);
  await ledger.beforeMove(part);
  // Nothing tells when a target rejected something, so all of it counts against a job found running.
  const rejectedBefore = running ? 0 : rejectionsOf(target.report.info);
  const rejectedIn = (info: ServerInfo): number =>
    dialectOf(ends).dropsRejected ? rejectionsOf(info) - rejectedBefore : 0;
  const id = running?.id ?? (await start(ends, slots, context));
  const trouble = await follow(id, { ...size, slots: slots.size }, ends, context, rejectedIn);

  // Valkey can call a job failed after the slots have moved, so ownership decides.
  const connection = cluster.connection(target.id);
  const [{ myself }, info] = await Promise.all([
    readView(connection),
    readInfo(connection, 'stats'),
  ]);
  if (!slots.minus(myself.slots).isEmpty) {
    throw trouble ?? new AtomicFailure('the slots did not change hands', false);
  }
  tally.add({ slots: slots.size, keys: size.keys });
  await ledger.afterMove(part);
  const rejected = running
    ? rejectionsOf(info) - rejectionsOf(target.report.info)
    : rejectedIn(info);
  if (rejected > 0) {
    throw keysMissing(
      `${nameOf(target)} rejected ${count(rejected, 'write')} while it imported ${nameSlots(slots)}, and took the slots before rct could cancel the job. What those writes held is lost.`,
    );
  }
}

/** The job that the servers are running between these two. */
export function runningJob({ topology, source, target }: Ends): MigrationJob | undefined {
  return activeJobs(topology).find((job) => job.from === source.id && job.to === target.id);
}

async function prepare(ends: Ends, slots: SlotSet, context: EngineContext): Promise<void> {
  const { cluster, options, watch } = context;
  // The target may have failed over, or been set up anew, since the plan was made.
  const risk = options.engine === 'atomic' ? undefined : riskOfDrops(ends);
  if (risk) throw new AtomicFailure(risk, true);
  await awaitNoStrandedKeys(ends.target, slots, context);
  await watch.confirmLinks();
  watch.requireRoom(SlotSizes.of(cluster).totalOf(slots).bytes);
  await context.confirmLock();
  throwIfStopped(context.signal);
  const objection = await rehearse(cluster, ends, slots);
  if (!objection) return;
  const { prefix, reply } = objection;
  if (prefix === 'MOVED' || isTransient(objection)) throw objection;
  throw new AtomicFailure(`the target rejected a trial key (${reply})`, true);
}

async function start(ends: Ends, slots: SlotSet, { cluster }: MoveContext): Promise<string> {
  try {
    return await dialectOf(ends).start(cluster, ends, slots);
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    const { reply } = error;
    throw isTransient(error) ? error : new AtomicFailure(reply, isLastingJobError(reply));
  }
}

/** Waits for a job to end, and cancels it if it must not go on. Gives what went wrong, if anything. */
async function follow(
  id: string,
  size: { slots: number; keys: number; bytes: number },
  ends: Ends,
  context: EngineContext,
  rejectedIn: (info: ServerInfo) => number,
): Promise<Error | undefined> {
  const { watch } = context;
  const leader = ends[dialectOf(ends).leader];
  const before = ends.target.report.info.usedMemory;
  const stages = new Set<string>();
  let job: MigrationJob | undefined;
  const replicas = new Background(() => watch.confirm());
  // A source that hangs is not asked again.
  let asked = [ends.target, ends.source];
  const longestPauseMs = dialectOf(ends).dropsRejected ? POLL_MS.dropsRejected : POLL_MS.otherwise;
  try {
    await waitFor('the atomic migration', { ...context, longestPauseMs }, async () => {
      job = await readJob(leader, id, context);
      if (job?.status !== 'running') return true;
      if (leader === ends.target && (await hasLostSource(job, ends, context))) {
        asked = [leader];
        return true;
      }
      const info = await watch.look();
      if (rejectedIn(info) > 0) {
        throw new AtomicFailure(`the target rejected ${count(rejectedIn(info), 'write')}`, true);
      }
      // Redis ignores maxmemory while it imports, and evicts afterwards.
      watch.requireRoom(1);
      replicas.keepGoing();
      const arrived = Math.min(info.usedMemory - before, 2 * size.bytes);
      const part = Math.max(0, Math.min(0.99, arrived / Math.max(1, size.bytes)));
      context.tally.preview(id, { slots: Math.floor(part * size.slots), keys: part * size.keys });
      const progress = { arrived, stages: stages.add(job.state).size };
      return new Pending(`the servers' job is at the stage ${job.state}`, { progress });
    });
    if (job?.status === 'done') return undefined;
    const failed = asked.includes(ends.source)
      ? failureOf(await readAtEnds(id, asked, leader, context))
      : new AtomicFailure('its source was failed over', false);
    await cancel(id, ends, asked, context);
    return failed;
  } catch (error) {
    // After a cut connection the job goes on, and the next round takes it up.
    if (isTransient(error) || !(error instanceof Error)) throw error;
    await cancel(id, ends, asked, context);
    return error instanceof Setback ? new AtomicFailure(error.message, false) : error;
  } finally {
    context.tally.preview(id);
  }
}

/** Repeats a slow check beside the polls, which must not wait for it. */
class Background {
  private isRunning = false;
  private startedAt = -Infinity;
  private trouble?: Setback;

  constructor(private readonly check: () => Promise<unknown>) {}

  /** Throws the Setback that the last check met. Other trouble shows in the polls themselves. */
  keepGoing(): void {
    if (this.trouble) throw this.trouble;
    if (this.isRunning || performance.now() - this.startedAt < REPLICAS_EVERY_MS) return;
    [this.isRunning, this.startedAt] = [true, performance.now()];
    void this.check()
      .catch((error: unknown) => {
        if (error instanceof Setback) this.trouble = error;
      })
      .finally(() => (this.isRunning = false));
  }
}

/** Redis goes on waiting for a source that hangs, even when a replica has taken its slots. */
async function hasLostSource(
  job: MigrationJob,
  { source, target }: Ends,
  { cluster }: MoveContext,
): Promise<boolean> {
  const { lines } = await readView(cluster.connection(target.id));
  return lines.some(
    ({ id, slots }) => id !== source.id && id !== target.id && slots.overlaps(job.slots),
  );
}

/** The source often knows only that the connection was lost. The target knows why. */
function failureOf(jobs: readonly (MigrationJob | undefined)[]): AtomicFailure {
  const causes = new Set(jobs.map((job) => job?.error ?? '').filter((error) => error !== ''));
  const state = jobs.find((job) => job !== undefined)?.state ?? 'forgotten';
  const said = [...causes].map((cause) => cause.replace(/\.$/, '')).join('; ');
  return new AtomicFailure(said || `the job is ${state}`, [...causes].some(isLastingJobError));
}

async function cancel(
  id: string,
  ends: Ends,
  asked: readonly ReachableNode[],
  context: MoveContext,
): Promise<void> {
  const { cluster, timeoutMs } = context;
  await waitFor('the atomic migration to be cancelled', { timeoutMs }, async () => {
    const jobs = await readAtEnds(id, asked, ends[dialectOf(ends).leader], context);
    const job = jobs.find((each) => each && isActive(each));
    if (!job) return true;
    // A Valkey replica lists its shard's jobs without their ends.
    const { at, command } = cancellation(
      { ...job, from: ends.source.id, to: ends.target.id },
      ends.source.report.info.flavor,
    );
    await tryCancel(cluster.connection(at), command);
    return new Pending(`the servers' job is at the stage ${job.state}`);
  });
}

/** Only the leader must answer. A job whose other end has crashed is still to be cancelled. */
function readAtEnds(
  id: string,
  asked: readonly ReachableNode[],
  leader: ReachableNode,
  context: MoveContext,
): Promise<(MigrationJob | undefined)[]> {
  return Promise.all(
    asked.map((node) =>
      readJob(node, id, context).catch((error: unknown) => {
        if (node === leader || !isTransient(error)) throw error;
        return undefined;
      }),
    ),
  );
}

async function readJob(
  node: ReachableNode,
  id: string,
  { cluster }: MoveContext,
): Promise<MigrationJob | undefined> {
  const jobs = await readJobs(cluster.connection(node.id), node.report.info.flavor);
  return jobs?.find((job) => job.id === id);
}
