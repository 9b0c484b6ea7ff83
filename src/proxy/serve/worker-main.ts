import { Socket } from 'node:net';
import { messageOf } from '../../errors/rct-error.js';
import { connectProxy, Instance } from './instance.js';
import { NOT_STARTED } from './service.js';
import type { ProxyLog, ProxySettings } from './settings.js';
import { WORKER_VARIABLE, type Order, type Report } from './worker-messages.js';

export function isWorker(): boolean {
  return process.env[WORKER_VARIABLE] !== undefined && process.send !== undefined;
}

/** The life of a worker process: it serves the sockets that its parent sends, and ends with it. */
export function runWorker(log: ProxyLog, signal: AbortSignal): void {
  let instance: Instance | undefined;
  let isDraining = false;
  const exit = (): never => process.exit();
  const report = (message: Report, then = (): void => undefined): void =>
    void process.send?.(message, undefined, undefined, then);

  async function start(settings: ProxySettings): Promise<void> {
    try {
      instance = new Instance(await connectProxy(settings, log), settings);
      report({ type: 'started' });
    } catch (error) {
      report({ type: 'failed', message: messageOf(error) }, exit);
    }
  }

  async function drain(): Promise<void> {
    if (isDraining) return;
    isDraining = true;
    report({ type: 'draining' });
    if (!instance) return exit();
    await instance.drain();
    report({ type: 'status', status: await instance.status() }, exit);
  }

  // The kernel closes the channel however the parent ends, SIGKILL included.
  process.on('disconnect', exit);
  if (!process.connected) exit();
  signal.addEventListener('abort', () => void drain());
  process.on('message', (order: Order, socket) => {
    if (order.type === 'start') void start(order.settings);
    else if (order.type === 'drain') void drain();
    else if (order.type === 'status') {
      void Promise.resolve(instance?.status() ?? NOT_STARTED).then((status) =>
        report({ type: 'status', status }),
      );
    } else if (socket instanceof Socket) {
      if (instance && !isDraining) instance.accept(socket);
      else socket.destroy();
    }
  });
}
