import { spawn, type ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { isSea } from 'node:sea';
import { within } from '../../connection/wait.js';
import { NOT_STARTED } from './service.js';
import type { ProxySettings } from './settings.js';
import { WORKER_VARIABLE, type Order, type Report } from './worker-messages.js';

const ANSWER_MS = 1000;
// Beyond its own deadline for draining, which a worker that hangs does not keep.
const EXIT_MS = 2000;

/** The parent's handle on one worker. */
export class WorkerProcess {
  /** The last that it gave. */
  status = NOT_STARTED;
  /** The pool's rounds of questions since it last answered. */
  silences = 0;
  takesClients = false;
  /** Gives true once it serves, or false if it ends first. */
  readonly started: Promise<boolean>;
  /** Gives the cause, as a clause. */
  readonly ended: Promise<string>;
  private readonly child: ChildProcess;
  /** Sockets that wait for their turn on the channel. */
  private readonly unsent = new Set<Socket>();
  /** Those who wait for a status, in the order of their questions. */
  private readonly askers: (() => void)[] = [];
  private cause?: string;

  constructor(private readonly settings: ProxySettings) {
    // A single executable has no script to name, and takes no options for Node.
    const script = isSea() ? [] : [...process.execArgv, ...process.argv.slice(1, 2)];
    this.child = spawn(process.execPath, [...script, 'proxy'], {
      env: { ...process.env, [WORKER_VARIABLE]: '1' },
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    this.ended = new Promise((resolve) => {
      const end = (cause: string): void => {
        this.takesClients = false;
        for (const socket of this.unsent) socket.destroy();
        resolve(this.cause ?? cause);
      };
      this.child
        .on('exit', (code, signal) =>
          end(signal ? `was ended by ${signal}` : `ended with exit code ${code ?? 0}`),
        )
        .on('error', ({ message }) => this.pid === undefined && end(`did not start: ${message}`));
    });
    this.started = new Promise((resolve) => {
      void this.ended.then(() => resolve(false));
      this.child.on('message', (report: Report) => {
        this.hear(report);
        if (report.type === 'started') resolve(true);
      });
    });
    this.order({ type: 'start', settings });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  give(socket: Socket): void {
    this.unsent.add(socket);
    this.child.send({ type: 'client' } satisfies Order, socket, (error) => {
      this.unsent.delete(socket);
      if (error) socket.destroy();
    });
  }

  /** Brings `status` up to date, if the worker answers soon. */
  async ask(): Promise<void> {
    this.order({ type: 'status' });
    await within(ANSWER_MS, new Promise<void>((resolve) => this.askers.push(resolve)));
  }

  async drain(): Promise<void> {
    this.order({ type: 'drain' });
    await within(this.settings.drainMs + EXIT_MS, this.ended);
    this.kill('did not end in time');
    await this.ended;
  }

  kill(cause: string): void {
    this.cause ??= cause;
    this.child.kill('SIGKILL');
  }

  private hear(report: Report): void {
    if (report.type === 'status') {
      [this.status, this.silences] = [report.status, 0];
      this.askers.shift()?.();
    } else if (report.type === 'failed') {
      this.cause = `did not start: ${report.message.replace(/\.$/, '')}`;
    } else {
      this.takesClients = report.type === 'started';
    }
  }

  // A worker that cannot be told has ended, which `ended` reports.
  private order(order: Order): void {
    if (this.child.connected) this.child.send(order, () => undefined);
  }
}
