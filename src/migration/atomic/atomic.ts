import { cancellation, readJobs, tryCancel } from '../../connection/migration-jobs.js';
import { isTransient, ReplyError } from '../../connection/node-errors.js';
import { readView } from '../../connection/reads.js';
import { Pending, throwIfStopped, waitFor } from '../../connection/wait.js';
import { RctError } from '../../errors/rct-error.js';
import { activeJobs, isActive, type MigrationJob } from '../../topology/migration-job.js';
import type { SlotSet } from '../../topology/slots.js';
import type { ReachableNode } from '../../topology/topology.js';
import type { MoveContext } from '../context.js';
import type { Ends } from '../ends.js';
import { awaitNoLeftovers } from '../leftovers.js';
import { SlotSurvey } from '../slot-survey.js';
import { TargetWatch } from '../target-watch.js';
import { dialectOf } from './dialects.js';

// Each job forks the source, and a job that is cancelled or fails starts again from nothing.
const JOB = { keys: 5_000_000, bytes: 1024 ** 3 };

/** A job that did not move its slots. They are still whole on the source. */
export class AtomicFailure extends Error {
  /** Trying again would meet the same cause. */
  readonly lasting = /NOPERM|NOAUTH|WRONGPASS|auth(?!-reply)|permission|module/i.test(this.message);
}

/**
 * Has the servers move some of these slots by themselves, in one job, or takes up the job that a
 * killed run left. Whatever happens to rct, the job ends with the slots wholly on one side.
 */
export async function moveAtomically(
  ends: Ends,
  rest: SlotSet,
  context: MoveContext,
): Promise<void> {
  const { topology, source, target } = ends;
  const { cluster, witness, tally } = context;
  const survey = SlotSurvey.of(cluster);
  await survey.measure(source, rest, 'sample', context);
  const running = activeJobs(topology).find(
    (job) => job.from === source.id && job.to === target.id,
  );
  const slots = running?.slots.intersect(rest) ?? survey.lowestWithin(rest, JOB);
  const part = { from: source.id, to: target.id, slots };
  const size = survey.totalOf(slots);
  const watch = new TargetWatch(ends, context);
  try {
    await witness?.beforeMove(part);
    if (!running) {
      await awaitNoLeftovers(target, slots, context);
      await watch.requireRoom(size.bytes);
      await context.confirmLock();
      throwIfStopped(context.signal);
    }
    const id = running?.id ?? (await start(ends, slots, context));
    const trouble = await follow(id, { ...size, slots: slots.size }, ends, context, watch);
    // Valkey can call a job failed after the slots have moved, so ownership decides.
    const { myself } = await readView(cluster.connection(target.id));
    if (!slots.minus(myself.slots).isEmpty) {
      throw trouble ?? new AtomicFailure('the slots did not change hands');
    }
    tally.add({ slots: slots.size, keys: size.keys });
    await witness?.afterMove({ ...part, keysSent: size.keys });
    await watch.requireRoom(0);
    await watch.awaitReplicas();
  } finally {
    watch.close();
  }
}

async function start(ends: Ends, slots: SlotSet, { cluster }: MoveContext): Promise<string> {
  try {
    return await dialectOf(ends).start(cluster, ends, slots);
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error;
    const { reply } = error;
    throw isTransient(error) ? error : new AtomicFailure(reply);
  }
}

/** Waits for a job to end, and cancels it if it must not go on. Gives what went wrong, if anything. */
async function follow(
  id: string,
  size: { slots: number; keys: number; bytes: number },
  ends: Ends,
  context: MoveContext,
  watch: TargetWatch,
): Promise<Error | undefined> {
  const leader = ends[dialectOf(ends).leader];
  const before = ends.target.report.info.usedMemory;
  const stages = new Set<string>();
  let job: MigrationJob | undefined;
  // A source that hangs is not asked again.
  let asked = [ends.target, ends.source];
  try {
    await waitFor('the atomic migration', context, async () => {
      job = await readJob(leader, id, context);
      if (job?.status !== 'running') return true;
      if (leader === ends.target && (await hasLostSource(job, ends, context))) {
        asked = [leader];
        return true;
      }
      // Redis ignores maxmemory while it imports, and evicts afterwards.
      const arrived = Math.min((await watch.requireRoom(1)).usedMemory - before, 2 * size.bytes);
      const part = Math.max(0, Math.min(0.99, arrived / Math.max(1, size.bytes)));
      context.tally.preview(id, { slots: Math.floor(part * size.slots), keys: part * size.keys });
      const progress = { arrived, stages: stages.add(job.state).size };
      return new Pending(`the servers' job is at the stage ${job.state}`, { progress });
    });
    if (job?.status === 'done') return undefined;
    const cause = asked.includes(ends.source)
      ? causeOf(await readAtEnds(id, asked, leader, context))
      : 'its source was failed over';
    await cancel(id, ends, asked, context);
    return new AtomicFailure(cause);
  } catch (error) {
    // After a cut connection the job goes on, and the next round takes it up.
    if (isTransient(error) || !(error instanceof RctError)) throw error;
    await cancel(id, ends, asked, context);
    return error;
  } finally {
    context.tally.preview(id);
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
function causeOf(jobs: readonly (MigrationJob | undefined)[]): string {
  const causes = new Set(jobs.map((job) => job?.error ?? '').filter((error) => error !== ''));
  const state = jobs.find((job) => job !== undefined)?.state ?? 'forgotten';
  return [...causes].map((cause) => cause.replace(/\.$/, '')).join('; ') || `the job is ${state}`;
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
