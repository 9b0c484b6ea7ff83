import type { Socket } from 'node:net';
import { pause } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { countersOf, sumFigures } from './metrics.js';
import type { Figures, Service, Status } from './service.js';
import type { ProxyLog, ProxySettings } from './settings.js';
import { WorkerProcess } from './worker-process.js';

const ASK_EVERY_MS = 1000;
// Counted in questions and not in time, so that a parent that was suspended blames nobody.
const SILENCES_WHEN_BUSY = 3;
const SILENCES_WHEN_HUNG = 60;
const LONGEST_RESTART_PAUSE_MS = 5000;

/**
 * Deals clients to worker processes in turn, and replaces a worker that ends or hangs. The port
 * stays with the parent, so it is open whatever happens to the workers.
 */
export class WorkerPool implements Service {
  private readonly workers = new Set<WorkerProcess>();
  private readonly stopping = new AbortController();
  private readonly timer = setInterval(() => this.watch(), ASK_EVERY_MS).unref();
  /** What the workers that have ended had counted. */
  private past: Partial<Figures> = {};
  private turn = 0;

  private constructor(
    private readonly settings: ProxySettings,
    private readonly log: ProxyLog,
  ) {}

  /** Returns when every worker serves. */
  static async start(amount: number, settings: ProxySettings, log: ProxyLog): Promise<WorkerPool> {
    const pool = new WorkerPool(settings, log);
    const first = Array.from({ length: amount }, () => pool.spawn());
    const failed = first[(await Promise.all(first.map(({ started }) => started))).indexOf(false)];
    if (failed) {
      await pool.drain();
      throw failure(
        'worker-failed',
        `A worker ${await failed.ended}.`,
        'Start the proxy again. If the machine lacks memory, give it fewer --workers.',
      );
    }
    for (const worker of first) void pool.keepReplacing(worker);
    return pool;
  }

  accept(socket: Socket): void {
    socket.on('error', () => undefined);
    const serving = this.serving();
    const worker = serving[this.turn++ % serving.length];
    if (worker) worker.give(socket);
    else socket.destroy();
  }

  async status(): Promise<Status> {
    await Promise.all(this.serving().map((worker) => worker.ask()));
    const serving = this.serving();
    const figures = sumFigures([this.past, ...[...this.workers].map((w) => w.status.figures)]);
    return {
      isReady: serving.length > 0 && serving.every(({ status }) => status.isReady),
      figures: { ...figures, workers: serving.length },
    };
  }

  async drain(): Promise<void> {
    this.stopping.abort();
    await Promise.all([...this.workers].map((worker) => worker.drain()));
    clearInterval(this.timer);
  }

  private serving(): WorkerProcess[] {
    return [...this.workers].filter(
      ({ takesClients, silences }) => takesClients && silences < SILENCES_WHEN_BUSY,
    );
  }

  private spawn(): WorkerProcess {
    const worker = new WorkerProcess(this.settings);
    this.workers.add(worker);
    void worker.ended.then(() => {
      this.workers.delete(worker);
      this.past = sumFigures([this.past, countersOf(worker.status.figures)]);
    });
    return worker;
  }

  private async keepReplacing(first: WorkerProcess): Promise<void> {
    const { signal } = this.stopping;
    for (let [worker, pauseMs] = [first, 0]; ; worker = this.spawn()) {
      const cause = await worker.ended;
      pauseMs = (await worker.started) ? 100 : Math.min(2 * pauseMs, LONGEST_RESTART_PAUSE_MS);
      // A signal to the whole process group may end a worker before the parent hears it.
      await pause(pauseMs, signal);
      if (signal.aborted) return;
      this.log.warn(`The worker with process ID ${worker.pid ?? 0} ${cause}. Starting another.`);
      this.past = sumFigures([this.past, { workerRestarts: 1 }]);
    }
  }

  private watch(): void {
    for (const worker of this.workers) {
      if (worker.silences++ >= SILENCES_WHEN_HUNG) worker.kill('stopped answering');
      else void worker.ask();
    }
  }
}
