import { connect as connectPlain, isIP, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions as NodeTlsOptions } from 'node:tls';
import type { Address } from '../topology/address.js';
import type { TlsOptions } from './options.js';
import type { Command } from './replies.js';

/** Where and how to dial one node. */
export interface Route {
  readonly address: Address;
  /** The name on its certificate, where that is not the host that is dialled. */
  readonly certificateName?: string;
}

export function openSocket(route: Route, tls?: TlsOptions): Socket {
  const { host, port } = route.address;
  return tls
    ? connectTls({ host, port, ...tlsSocketOptions(route, tls) })
    : connectPlain({ host, port });
}

export function tlsSocketOptions(route: Route, tls: TlsOptions): NodeTlsOptions {
  const { ca, cert, key, ciphers, insecure, checkServerIdentity } = tls;
  const name = tls.servername ?? route.certificateName ?? route.address.host;
  return {
    ca,
    cert,
    key,
    ciphers,
    rejectUnauthorized: !insecure,
    ...(checkServerIdentity && { checkServerIdentity }),
    // SNI may not carry an IP. Without a name, Node verifies the address that it dials.
    ...(isIP(name) === 0 && { servername: name }),
  };
}

export function authCommand(credentials: {
  user?: string;
  password?: string;
}): Command | undefined {
  const { user, password } = credentials;
  if (user !== undefined) return ['AUTH', user, password ?? ''];
  return password === undefined ? undefined : ['AUTH', password];
}
