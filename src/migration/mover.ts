import { GossipNudger } from '../cluster/gossip.js';
import { Pending, throwIfStopped, waitFor, within } from '../connection/wait.js';
import { amended, failure, RctError } from '../errors/rct-error.js';
import { distinct, replay } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import { describeDisagreement, disagreements } from '../topology/agreement.js';
import { requireFit, unfitToReceive } from '../topology/fitness/index.js';
import type { Engine, Move } from '../topology/move.js';
import { SlotSet } from '../topology/slots.js';
import { nameOf, type ReachableNode, type Topology } from '../topology/topology.js';
import { AtomicFailure, moveAtomically, runningJob } from './atomic/atomic.js';
import { dropFailedJobs } from './atomic/dialects.js';
import { ClaimGuard } from './claim-guard.js';
import type { MoveContext } from './context.js';
import type { EngineContext } from './engine-context.js';
import { isHeirOf, mayBeReplaced, withoutReplaced } from './elections.js';
import { CALL_OFF, EndsWatch, pauseFor } from './ends-watch.js';
import { rivalClaim, ShardTracker, type Ends } from './ends.js';
import { enforceEpochRule, outdatedAbout } from './epoch-rule.js';
import { requireKeyByKey } from './key-by-key/checks.js';
import { moveKeyByKey } from './key-by-key/key-by-key.js';
import { LastBurst } from './key-by-key/last-burst.js';
import { closeStaleMarks, correctStaleImports } from './key-by-key/slot-marks.js';
import { Ledger } from './ledger/ledger.js';
import { awaitNoStrandedKeys, slotsAtRisk } from './find-stranded.js';
import { obstacleTo } from './obstacles.js';
import { awaitReplicas } from './replica-watch.js';
import { RescueFile } from './rescue-file.js';
import { pendingAfter, Setback } from './setback.js';
import { requireLiftsSetBack, setBackLifts, unfitToSend } from './sick-source.js';
import { TargetHistory } from './target-history.js';
import { watchForFailover } from './watch-failover.js';

/** An engine moves some or all of these slots. It throws a Setback if the cluster gets in its way. */
type MoveEngine = (ends: Ends, slots: SlotSet, context: EngineContext) => Promise<void>;

const ENGINES: Record<Engine, MoveEngine> = { migrate: moveKeyByKey, atomic: moveAtomically };
const ATOMIC_ATTEMPTS = 3;
const SET_BACK_MS = 1000;

/**
 * Sees one move through. Each round reads both sides afresh and does what is left, so a failover,
 * a cut connection and an earlier run that was killed are all the same case.
 */
export class Mover {
  private readonly from: ShardTracker;
  private readonly to: ShardTracker;
  private readonly nudger: GossipNudger;
  private readonly context: MoveContext;
  private readonly history: TargetHistory;
  private readonly lastBurst: LastBurst;
  private readonly claimGuard: ClaimGuard;
  private engine: Engine;
  private hasSentKeys = false;
  private atomicFailures = 0;
  private lastProgress = performance.now();
  private lastPreview = 0;
  private slotsCounted = 0;
  private readonly ownedAtStart: number;

  constructor(
    private readonly move: Move,
    topology: Topology,
    context: MoveContext,
    private readonly observe = () => context.cluster.observe(),
  ) {
    this.from = new ShardTracker(move.from, topology);
    this.to = new ShardTracker(move.to, topology);
    this.nudger = new GossipNudger(context.cluster);
    this.history = new TargetHistory(move.slots, context.warn);
    this.lastBurst = new LastBurst(context.cluster);
    this.claimGuard = new ClaimGuard(context);
    this.engine = move.engine ?? 'migrate';
    this.ownedAtStart = move.slots.intersect(
      topology.byId.get(move.to)?.slots ?? SlotSet.none,
    ).size;
    const { tally } = context;
    const add: typeof tally.add = (moved) => {
      if ((moved.slots ?? 0) > 0 || moved.keys) this.lastProgress = performance.now();
      if (moved.keys) this.hasSentKeys = true;
      this.slotsCounted += moved.slots ?? 0;
      tally.add(moved);
    };
    const preview: typeof tally.preview = (jobId, seemsMoved) => {
      this.lastPreview = performance.now();
      tally.preview(jobId, seemsMoved);
    };
    this.context = { ...context, tally: { add, preview } };
  }

  /** Returns when the target's shard owns the slots, no mark is left, and every node agrees. */
  async run(): Promise<void> {
    try {
      for (let done = false; !done;) {
        // Progress ends a wait, so that the next trouble gets a deadline of its own.
        done = await waitFor('the move to go on', this.context, async () => {
          const before = this.lastProgress;
          const outcome = await this.round().catch(pendingAfter);
          return outcome instanceof Pending && this.lastProgress !== before ? false : outcome;
        });
      }
    } catch (error) {
      const isStuck =
        error instanceof RctError && error.code === 'timeout' && this.engine === 'migrate';
      throw isStuck ? amended(error, { remedy: distinct([...error.remedies, CALL_OFF]) }) : error;
    } finally {
      await this.claimGuard.close();
      await this.saveLastBurst();
      await requireLiftsSetBack(this.context.cluster);
    }
    this.history.requireNoLoss();
  }

  private async round(): Promise<boolean | Pending> {
    const { cluster } = this.context;
    // A source that is away must not hold up its own failover, so this is tried again later.
    await within(
      SET_BACK_MS,
      setBackLifts(cluster).catch(() => undefined),
    );
    const topology = withoutReplaced(await this.observe());
    const differing = disagreements(topology).filter(({ viewer }) => !viewer.failed);
    const target = this.to.primary(topology);
    if (target instanceof Pending) return (await this.reunite(topology)) ? false : target;
    this.history.record(topology, target, this.hasSentKeys);
    const arrived = this.move.slots.intersect(target.slots);
    const rest = this.move.slots.minus(arrived);
    // Slots can change hands while a reply is lost, and a failover can undo a claim.
    const uncounted = arrived.size - this.ownedAtStart - this.slotsCounted;
    if (uncounted !== 0) this.context.tally.add({ slots: uncounted });

    const unsettled = differing.filter(({ slots }) => slots.overlaps(this.move.slots));
    this.nudger.nudge(unsettled);
    const contested = rivalClaim(topology, target, arrived);
    if (contested) return contested;
    const primaries = [...this.from.primaries(topology), target];
    if (await closeStaleMarks(cluster, topology, primaries, arrived)) {
      return new Pending('slots that have moved are still marked as open');
    }
    if (rest.isEmpty) {
      if (unsettled[0]) return new Pending(describeDisagreement(unsettled[0]));
      return this.finish(topology, target);
    }

    const source = this.from.primary(topology);
    if (source instanceof Pending) return source;
    const ends = { topology, source, target };
    if (await correctStaleImports(cluster, ends)) {
      return new Pending(`${nameOf(target)} has not taken in the failover of its source`);
    }
    const outdated = outdatedAbout(target, differing);
    this.nudger.nudge(outdated);
    if (outdated[0]) return new Pending(describeDisagreement(outdated[0]));
    return (
      obstacleTo(ends, rest, this.context) ??
      (await enforceEpochRule(cluster, ends)) ??
      this.drive(ends, rest)
    );
  }

  private async drive(ends: Ends, slots: SlotSet): Promise<false> {
    const { context, lastBurst } = this;
    throwIfStopped(context.signal);
    await awaitNoStrandedKeys(ends.source, slotsAtRisk(ends.source, slots), context);
    const stopWatching = watchForFailover(context.cluster, ends, () =>
      Math.max(this.lastProgress, this.lastPreview),
    );
    const watch = new EndsWatch(ends, context);
    this.claimGuard.cover(ends);
    try {
      if (!runningJob(ends)) {
        await this.requireFitEnds(ends);
        lastBurst.confirm(await watch.confirm());
      }
      if (this.engine === 'migrate') await dropFailedJobs(context.cluster, ends.source, slots);
      await ENGINES[this.engine](ends, slots, { ...context, watch, lastBurst });
      this.atomicFailures = 0;
    } catch (error) {
      await lastBurst.keep();
      context.ledger.noteAtRisk(lastBurst.unread);
      if (!(error instanceof AtomicFailure)) throw error;
      if (++this.atomicFailures < ATOMIC_ATTEMPTS && !error.lasting)
        throw new Setback(error.message);
      await this.fallBack(ends, slots, error.message);
    } finally {
      stopWatching();
      watch.close();
    }
    return false;
  }

  /** Preflight has asked the same, but of other primaries perhaps, and a node can turn sick. */
  private async requireFitEnds({ topology, source, target }: Ends): Promise<void> {
    const bytes = Math.min(1, this.move.estimate?.bytes ?? 0);
    const causes = [
      ...unfitToReceive(topology, { source, target, bytes }),
      ...(this.engine === 'migrate'
        ? await unfitToSend(this.context.cluster, topology, source)
        : []),
    ];
    requireFit(
      causes.filter((c) => c.kind !== 'writes-refused' || c.why === 'out-of-memory'),
      undefined,
      CALL_OFF,
    );
    if (causes[0]) throw pauseFor(causes[0]);
  }

  private async finish(topology: Topology, target: ReachableNode): Promise<true> {
    const { ledger } = this.context;
    // Key by key, the replicas have every key before its slot is handed over.
    if (this.engine === 'atomic' && this.hasSentKeys)
      await awaitReplicas(topology, target, this.context);
    const from = this.from.primaries(topology)[0]?.id ?? this.move.from;
    await ledger.afterMove({ from, to: target.id, slots: this.move.slots });
    return true;
  }

  /**
   * A target that claimed slots just as it was cut off keeps them when its replica is elected, and
   * so stays a primary. Once it has given them to that replica, it follows it.
   */
  private async reunite(topology: Topology): Promise<boolean> {
    const primaries = this.to.primaries(topology).filter(({ failed }) => !failed);
    const old = primaries.find(
      ({ slots }) => !slots.isEmpty && slots.minus(this.move.slots).isEmpty,
    );
    const heir = old && primaries.find((node) => isHeirOf(old, node));
    if (!heir || heir.slots.isEmpty || heir.slots.overlaps(old.slots)) return false;
    const move = { from: old.id, to: heir.id, slots: old.slots };
    const tally = { add: () => undefined, preview: () => undefined };
    // These keys have been counted once, and are counted again when the step ends.
    const ledger = new Ledger(this.context.cluster, { mostNames: 1 });
    await new Mover(move, topology, { ...this.context, tally, ledger }).run();
    return true;
  }

  private async confirmLastBurst(): Promise<void> {
    const topology = await this.context.cluster.observe();
    const target = this.to.primary(topology);
    if (target instanceof Pending || mayBeReplaced(topology, target)) return;
    await awaitReplicas(topology, target, this.context);
    this.lastBurst.confirm(target.report.info);
  }

  /** The copies in rct's memory may be the only ones that outlast a failover. */
  private async saveLastBurst(): Promise<void> {
    if (this.lastBurst.copies.length === 0) return;
    // The move may have stopped for a reason that has nothing to do with the replicas.
    await this.confirmLastBurst().catch(() => undefined);
    const { copies } = this.lastBurst;
    const paths: string[] = [];
    await new RescueFile(paths).save(copies).catch(() => undefined);
    if (!paths[0]) return;
    this.context.warn(
      replay(
        paths[0],
        `No replica has confirmed the last ${count(copies.length, 'key')} that moved, so a failover of the target can lose them. Copies are in ${paths[0]}, in case they go missing.`,
      ),
    );
  }

  private async fallBack(ends: Ends, slots: SlotSet, cause: string): Promise<void> {
    const what = `Atomic migration from ${nameOf(ends.source)} to ${nameOf(ends.target)} failed: ${cause}.`;
    if (this.context.options.engine === 'atomic') {
      throw failure('atomic-failed', what, 'Mend that cause, or use --engine migrate.');
    }
    await requireKeyByKey(this.context.cluster, ends);
    await awaitNoStrandedKeys(ends.target, slots, this.context);
    this.context.warn(`${what} Going on key by key.`);
    this.engine = 'migrate';
  }
}
