import { GossipNudger } from '../connection/gossip.js';
import { Pending, throwIfStopped, waitFor } from '../connection/wait.js';
import { failure } from '../errors/rct-error.js';
import { describeDisagreement, disagreements } from '../topology/agreement.js';
import type { Engine, Move } from '../topology/move.js';
import { syncProgress } from '../topology/replication.js';
import { replicatesMarks } from '../topology/server-traits.js';
import { SlotSet } from '../topology/slots.js';
import { nameOf, replicasOf, type ReachableNode, type Topology } from '../topology/topology.js';
import { AtomicFailure, moveAtomically } from './atomic/atomic.js';
import type { MoveContext } from './context.js';
import { rivalClaim, ShardTracker, type Ends } from './ends.js';
import { enforceEpochRule, outdatedAbout } from './epoch-rule.js';
import { requireKeyByKey } from './key-by-key/checks.js';
import { moveKeyByKey } from './key-by-key/key-by-key.js';
import { closeLeftoverMarks, correctStaleImports } from './key-by-key/slot-marks.js';
import { awaitNoLeftovers, slotsAtRisk } from './leftovers.js';
import { Setback, setbackIn } from './setback.js';
import { TargetHistory } from './target-history.js';
import { watchForFailover } from './watch-failover.js';

/** An engine moves some or all of these slots. It throws a Setback if the cluster gets in its way. */
type MoveEngine = (ends: Ends, slots: SlotSet, context: MoveContext) => Promise<void>;

const ENGINES: Record<Engine, MoveEngine> = { migrate: moveKeyByKey, atomic: moveAtomically };
const ATOMIC_ATTEMPTS = 3;
const UNKNOWN_OUTCOME =
  'A MIGRATE got no answer, and may still arrive. If a client deletes one of its keys before rct has sent it again, that key can come back.';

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
  private engine: Engine;
  private hasSentKeys = false;
  private atomicFailures = 0;
  private lastProgress = performance.now();
  private slotsCounted = 0;
  private readonly ownedAtStart: number;

  constructor(
    private readonly move: Move,
    topology: Topology,
    context: MoveContext,
  ) {
    this.from = new ShardTracker(move.from, topology);
    this.to = new ShardTracker(move.to, topology);
    this.nudger = new GossipNudger(context.cluster);
    this.history = new TargetHistory(move.slots, context.warn);
    this.engine = move.engine ?? 'migrate';
    this.ownedAtStart = move.slots.intersect(
      topology.byId.get(move.to)?.slots ?? SlotSet.none,
    ).size;
    const { tally } = context;
    const add: typeof tally.add = (moved) => {
      if (moved.slots || moved.keys) this.lastProgress = performance.now();
      if (moved.keys) this.hasSentKeys = true;
      this.slotsCounted += moved.slots ?? 0;
      tally.add(moved);
    };
    this.context = { ...context, tally: { ...tally, add } };
  }

  /** Returns when the target's shard owns the slots, no mark is left, and every node agrees. */
  async run(): Promise<void> {
    for (let done = false; !done;) {
      // Progress ends a wait, so that the next trouble gets a deadline of its own.
      done = await waitFor('the move to go on', this.context, async () => {
        const before = this.lastProgress;
        const outcome = await this.round().catch((error: unknown) => {
          const reason = setbackIn(error);
          if (reason === undefined) throw error;
          if (reason.includes('IOERR')) this.context.warn(UNKNOWN_OUTCOME);
          return new Pending(reason);
        });
        return outcome instanceof Pending && this.lastProgress !== before ? false : outcome;
      });
    }
    this.history.requireNoLoss();
  }

  private async round(): Promise<boolean | Pending> {
    const { cluster } = this.context;
    const topology = await cluster.observe();
    const differing = disagreements(topology).filter(({ viewer }) => !viewer.failed);
    const target = this.to.primary(topology);
    if (target instanceof Pending) return target;
    this.history.record(topology, target, this.hasSentKeys);
    const arrived = this.move.slots.intersect(target.slots);
    const rest = this.move.slots.minus(arrived);
    // Slots can change hands while a reply is lost.
    const uncounted = arrived.size - this.ownedAtStart - this.slotsCounted;
    if (uncounted > 0) this.context.tally.add({ slots: uncounted });

    const unsettled = differing.filter(({ slots }) => slots.overlaps(this.move.slots));
    this.nudger.nudge(unsettled);
    const contested = rivalClaim(topology, target, arrived);
    if (contested) return contested;
    const primaries = [...this.from.primaries(topology), target];
    if (await closeLeftoverMarks(cluster, topology, primaries, arrived)) {
      return new Pending('slots that have moved are still marked as open');
    }
    if (rest.isEmpty) return unsettled[0] ? new Pending(describeDisagreement(unsettled[0])) : true;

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
      obstacleTo(ends, rest) ?? (await enforceEpochRule(cluster, ends)) ?? this.drive(ends, rest)
    );
  }

  private async drive(ends: Ends, slots: SlotSet): Promise<false> {
    throwIfStopped(this.context.signal);
    await awaitNoLeftovers(ends.source, slotsAtRisk(ends.source, slots), this.context);
    const stopWatching = watchForFailover(this.context.cluster, ends, () => this.lastProgress);
    try {
      await ENGINES[this.engine](ends, slots, this.context);
      this.atomicFailures = 0;
    } catch (error) {
      if (!(error instanceof AtomicFailure)) throw error;
      if (++this.atomicFailures < ATOMIC_ATTEMPTS && !error.lasting)
        throw new Setback(error.message);
      await this.fallBack(ends, slots, error.message);
    } finally {
      stopWatching();
    }
    return false;
  }

  private async fallBack(ends: Ends, slots: SlotSet, cause: string): Promise<void> {
    const what = `Atomic migration from ${nameOf(ends.source)} to ${nameOf(ends.target)} failed: ${cause}.`;
    if (this.context.options.engine === 'atomic') {
      throw failure('atomic-failed', what, 'Mend that cause, or use --engine migrate.');
    }
    await requireKeyByKey(this.context.cluster, ends);
    await awaitNoLeftovers(ends.target, slots, this.context);
    this.context.warn(`${what} Going on key by key.`);
    this.engine = 'migrate';
  }
}

function obstacleTo({ topology, source, target }: Ends, slots: SlotSet): Pending | undefined {
  const lacking = slots.minus(source.slots);
  if (!lacking.isEmpty) return new Pending(`${nameOf(source)} does not own ${lacking.brief()}`);
  const down = [source, target].find(({ report }) => !report.clusterOk);
  if (down) return new Pending(`${nameOf(down)} reports that the cluster is down`);
  return (
    rivalClaim(topology, source, slots) ??
    syncingReplica(topology, source) ??
    syncingReplica(topology, target)
  );
}

// Such a replica would stall every SETSLOT, or miss some and keep their marks.
function syncingReplica(topology: Topology, primary: ReachableNode): Pending | undefined {
  if (!replicatesMarks(primary)) return undefined;
  const syncing = replicasOf(topology, primary).filter(
    ({ report, absence }) => absence?.reason === 'loading' || report?.info.linkUp === false,
  );
  if (!syncing[0]) return undefined;
  const progress = syncProgress(syncing, topology);
  return new Pending(`the replica ${nameOf(syncing[0])} has not finished syncing`, { progress });
}
