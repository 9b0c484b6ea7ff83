import type { Topology } from '../topology/topology.js';

type Observe = () => Promise<Topology>;

const LONGEST_GATHERING_MS = 500;
// A large cluster's snapshot is older than this by the time it is complete.
const JUST_NOW_MS = 100;

/**
 * Snapshots for tasks that run side by side. One reads every node's whole view, so its cost grows
 * with the square of the nodes, and it should serve as many tasks as it can.
 */
export class SnapshotPool {
  private tasks = 0;
  private gathering?: { askers: number; begin: () => void; snapshot: Promise<Topology> };
  private latest?: { topology: Topology; tookMs: number; endedAt: number };

  constructor(private readonly take: Observe) {}

  /**
   * Runs a task. Its first look may be the snapshot that has just been taken, which is no older than
   * any that an ended task has seen. Each later one is begun after the task asks for it.
   */
  async run<T>(task: (observe: Observe) => Promise<T>): Promise<T> {
    let hasLooked = false;
    const observe: Observe = () => {
      const known = hasLooked ? undefined : this.justTaken();
      hasLooked = true;
      return known ? Promise.resolve(known) : this.gather();
    };
    this.tasks++;
    try {
      return await task(observe);
    } finally {
      this.tasks--;
      this.beginIfAllAsk();
    }
  }

  private justTaken(): Topology | undefined {
    const { latest } = this;
    return latest && performance.now() - latest.endedAt < JUST_NOW_MS ? latest.topology : undefined;
  }

  /** Waits for the other tasks to ask too, but only about as long as that could save. */
  private gather(): Promise<Topology> {
    if (!this.gathering) {
      let begin = (): void => undefined;
      const gathered = new Promise<void>((resolve) => (begin = resolve));
      const patienceMs = Math.min(LONGEST_GATHERING_MS, 2 * (this.latest?.tookMs ?? 0));
      const timer = setTimeout(begin, patienceMs);
      const snapshot = gathered.then(() => {
        clearTimeout(timer);
        this.gathering = undefined;
        return this.takeAndKeep();
      });
      this.gathering = { askers: 0, begin, snapshot };
    }
    this.gathering.askers++;
    this.beginIfAllAsk();
    return this.gathering.snapshot;
  }

  private beginIfAllAsk(): void {
    if (this.gathering && this.gathering.askers >= this.tasks) this.gathering.begin();
  }

  private async takeAndKeep(): Promise<Topology> {
    const started = performance.now();
    const topology = await this.take();
    const endedAt = performance.now();
    this.latest = { topology, tookMs: endedAt - started, endedAt };
    return topology;
  }
}
