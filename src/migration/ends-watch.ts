import { readInfo } from '../cluster/reads.js';
import { allEnded } from '../connection/wait.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { formatBytes } from '../text/wording.js';
import {
  describeUnfitness,
  remedyFor,
  writeRefusals,
  type Unfitness,
} from '../topology/fitness/index.js';
import { freeMemory, withMargin } from '../topology/memory.js';
import type { ServerInfo } from '../topology/server-info.js';
import type { SlotSet } from '../topology/slots.js';
import type { WatchContext } from './context.js';
import type { Ends } from './ends.js';
import { ReplicaWatch } from './replica-watch.js';
import { Setback } from './setback.js';
import { outOfRoom, requireNoEvictions } from './target-history.js';

const LOOK_EVERY_MS = 50;
export const CALL_OFF = run(
  'If slots are open and you do not want the move any more',
  'fix',
  SAME_CLUSTER,
  '--call-off',
);

/** Watches both shards while keys move: whether the target keeps them, and the replicas follow. */
export class EndsWatch {
  private readonly atSource: ReplicaWatch;
  private readonly atTarget: ReplicaWatch;
  private info: ServerInfo;
  private lookedAt = performance.now();

  constructor(
    private readonly ends: Ends,
    private readonly context: WatchContext,
  ) {
    this.atSource = new ReplicaWatch(ends.topology, ends.source, context);
    this.atTarget = new ReplicaWatch(ends.topology, ends.target, context);
    this.info = ends.target.report.info;
  }

  /** Reads the target's state. Throws if it has evicted a key, or refuses writes. */
  async look(): Promise<ServerInfo> {
    const { target } = this.ends;
    const info = await readInfo(this.context.cluster.connection(target.id), 'default');
    [this.info, this.lookedAt] = [info, performance.now()];
    requireNoEvictions(target, info);
    const [refusal] = writeRefusals(info, target.report.settings);
    if (refusal?.why === 'out-of-memory') throw outOfRoom('no-room', target, 'is out of memory');
    if (refusal) throw pauseFor({ kind: 'writes-refused', node: target, ...refusal });
    return info;
  }

  /** Throws unless the target, as last read, has room for this many more bytes. */
  requireRoom(bytes: number): void {
    const free = Math.max(0, freeMemory(this.info));
    if (withMargin(bytes) <= free) return;
    throw outOfRoom('no-room', this.ends.target, `has only ${formatBytes(free)} free`);
  }

  /**
   * Looks, and returns once the replicas of both ends have all that has moved. The target's would
   * otherwise be elected without those keys, and the source's with outdated copies of them.
   */
  async confirm(): Promise<ServerInfo> {
    const isRecent = performance.now() - this.lookedAt < LOOK_EVERY_MS;
    if (isRecent && this.atSource.isIdle && this.atTarget.isIdle) return this.info;
    const source = this.context.cluster.connection(this.ends.source.id);
    const looking = this.look();
    await allEnded([
      looking.then((info) => this.atTarget.awaitCopy(info)),
      this.atSource.isIdle
        ? this.atSource.awaitCopy(this.ends.source.report.info)
        : readInfo(source, 'replication').then((info) => this.atSource.awaitCopy(info)),
    ]);
    await this.atTarget.requireNoEvictions();
    return looking;
  }

  /** The same, with proof that the target's replicas follow it even if no key has moved lately. */
  async confirmLinks(): Promise<void> {
    await this.atTarget.stir();
    await this.confirm();
  }

  /** Returns once the target's replicas know that their shard owns these slots. */
  confirmClaim(claimed: SlotSet): Promise<void> {
    return this.atTarget.awaitNewsOf(claimed);
  }

  close(): void {
    this.atSource.close();
    this.atTarget.close();
  }
}

/** A node that refuses writes may recover, as when its replica reconnects, so the move waits. */
export function pauseFor(cause: Unfitness): Setback {
  return new Setback(describeUnfitness(cause), {
    remedy: [remedyFor(cause), CALL_OFF],
  });
}
