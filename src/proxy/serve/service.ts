import type { Socket } from 'node:net';
import type { ProxyStats } from '../proxy.js';

export interface Figures extends ProxyStats {
  readonly workers: number;
  readonly workerRestarts: number;
  readonly handshakeFailures: number;
  readonly memoryBytes: number;
  readonly cpuSeconds: number;
}

export interface Status {
  readonly isReady: boolean;
  readonly figures: Partial<Figures>;
}

/** Serves the sockets that the listener accepts: in this process, or in workers. */
export interface Service {
  /** Nothing has been read from the socket. */
  accept(socket: Socket): void;
  status(): Promise<Status>;
  /** Answers the requests that were taken, for as long as the settings allow, and then closes. */
  drain(): Promise<void>;
}

export const NOT_STARTED: Status = { isReady: false, figures: {} };
