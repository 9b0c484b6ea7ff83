import type { ConnectionOptions } from '../../connection/options.js';
import type { Address } from '../../topology/address.js';

/** What the proxy shows its clients, and asks of them. PEM text, not paths. */
export interface ListenTls {
  readonly cert: string;
  readonly key: string;
  /** With it, every client needs a certificate that this authority has signed. */
  readonly ca?: string;
}

/** All that a process needs to serve clients. It reaches a worker as JSON, so it is plain data. */
export interface ProxySettings {
  readonly seeds: readonly Address[];
  readonly connection: Omit<ConnectionOptions, 'log' | 'onSilent'>;
  readonly holdMs: number;
  readonly drainMs: number;
  readonly fromReplicas: boolean;
  readonly refuseAnonymous: boolean;
  readonly verbose: boolean;
  /** The rules of a hashing policy. */
  readonly policy?: readonly string[];
  readonly listenTls?: ListenTls;
}

/** Where the lines of a running proxy go. */
export interface ProxyLog {
  readonly note: (message: string) => void;
  readonly warn: (message: string) => void;
  /** A command that rct sends for itself, under `verbose`. */
  readonly command: (line: string) => void;
}
