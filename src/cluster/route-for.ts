import type { Address } from '../topology/address.js';
import { mapAddress, type AddressRule } from '../topology/assemble.js';
import type { Route } from '../connection/socket-options.js';

/** How to dial a node that announces this address, and perhaps a hostname. */
export function routeFor(
  { host, port }: Address,
  hostname: string | undefined,
  rules: readonly AddressRule[] = [],
): Route {
  const mapped =
    mapAddress({ host, port }, rules) ??
    (hostname === undefined ? undefined : mapAddress({ host: hostname, port }, rules));
  return {
    address: mapped ?? { host: host || (hostname ?? ''), port },
    certificateName: hostname ?? (mapped && host),
  };
}
