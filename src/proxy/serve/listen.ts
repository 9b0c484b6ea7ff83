import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import {
  messageOf,
  refusal,
  systemCodeOf,
  usageError,
  type RctError,
} from '../../errors/rct-error.js';
import { canonicalHost, formatAddress, type Address } from '../../topology/address.js';

// An application's whole pool may connect at once. The kernel lowers this to its own limit.
const BACKLOG = 4096;

/** The flag that gave an address. */
export type ListenFlag = '--listen' | '--metrics';

/** Looks a name up once, so that the IP that is judged is the IP that is bound. */
export async function resolveLocal({ host, port }: Address, flag: ListenFlag): Promise<Address> {
  const found = await lookup(host, { all: true }).catch(() => []);
  const chosen = found.find(({ family }) => family === 4) ?? found[0];
  if (chosen) return { host: canonicalHost(chosen.address), port };
  throw usageError(
    'bad-address',
    `Cannot listen on ${formatAddress({ host, port })}: the host name does not resolve.`,
    `Give ${flag} an address of this machine.`,
  );
}

/** Gives the address with its real port, where 0 asked for a free one. */
export async function listen(server: Server, address: Address, flag: ListenFlag): Promise<Address> {
  server.listen({ ...address, backlog: BACKLOG });
  await once(server, 'listening').catch((error: unknown) => {
    throw listenError(error, `Cannot listen on ${formatAddress(address)}`, flag);
  });
  return { host: address.host, port: (server.address() as AddressInfo).port };
}

function listenError(error: unknown, lead: string, flag: ListenFlag): RctError {
  switch (systemCodeOf(error)) {
    case 'EADDRINUSE':
      return refusal(
        'address-in-use',
        `${lead}: the port is in use.`,
        `Stop the program that uses it, or give ${flag} another port. Port 0 picks a free one.`,
      );
    case 'EACCES':
      return refusal(
        'cannot-listen',
        `${lead}: this user may not use the port.`,
        `Give ${flag} a port from 1024 up.`,
      );
    case 'EADDRNOTAVAIL':
    case 'EAFNOSUPPORT':
    case 'EINVAL':
      return usageError(
        'bad-address',
        `${lead}: this machine does not have that address.`,
        `Give ${flag} one of its addresses, or 0.0.0.0 for all of them.`,
      );
    default:
      return refusal('cannot-listen', `${lead}: ${messageOf(error)}.`, `Check ${flag}.`);
  }
}
