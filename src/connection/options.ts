import type { PeerCertificate } from 'node:tls';
import type { Endpoint } from '../topology/address.js';
import type { AddressRule, ZoneRule } from '../topology/assemble.js';

export interface TlsOptions {
  /** PEM text, not paths. */
  readonly ca?: string | string[];
  readonly cert?: string;
  readonly key?: string;
  /** The name to verify every node against, in place of its own hostname or address. */
  readonly servername?: string;
  readonly ciphers?: string;
  /** Accept any certificate. */
  readonly insecure?: boolean;
  /** Takes the place of Node's check of the name. The chain is verified before it. */
  readonly checkServerIdentity?: (name: string, certificate: PeerCertificate) => Error | undefined;
}

export interface ConnectionOptions {
  readonly user?: string;
  readonly password?: string;
  readonly tls?: TlsOptions;
  readonly map?: readonly AddressRule[];
  readonly zones?: readonly ZoneRule[];
  /** How long a connection may owe a reply and stay silent. */
  readonly timeoutMs: number;
  /** How long a node may take to accept a connection, or to describe itself. */
  readonly connectTimeoutMs: number;
  /** Hears each command that is sent, with secrets masked. */
  readonly log?: (line: string) => void;
  /** Hears of a node that owes an answer, and has been silent long enough to notice. */
  readonly onSilent?: (node: string) => void;
}

export const DEFAULT_TIMEOUT_MS = 60_000;
const DEFAULT_CONNECT_TIMEOUT_MS = 5000;

/** Fills in the defaults, and the credentials and TLS that the addresses' URLs ask for. */
export function connectionOptions(
  endpoints: readonly Endpoint[],
  given: Partial<ConnectionOptions> = {},
): ConnectionOptions {
  const timeoutMs = given.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  const fromUrl = endpoints.find((endpoint) => endpoint.password !== undefined);
  return {
    ...given,
    user: given.user ?? fromUrl?.user,
    password: given.password ?? fromUrl?.password,
    tls: given.tls ?? (endpoints.some((endpoint) => endpoint.tls) ? {} : undefined),
    timeoutMs,
    connectTimeoutMs: given.connectTimeoutMs ?? Math.min(timeoutMs, DEFAULT_CONNECT_TIMEOUT_MS),
  };
}
