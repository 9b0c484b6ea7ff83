import { refusal, type RctError } from '../../errors/rct-error.js';
import { formatAddress, isLoopback, type Address } from '../../topology/address.js';
import type { ListenTls } from './settings.js';

/**
 * Whether only a password stands between other machines and the data. The servers see every client
 * as the proxy, with its address and its certificate, so their own protected mode and mutual TLS
 * keep nobody out.
 */
export function restsOnPasswords(listening: Address, tls: ListenTls | undefined): boolean {
  return !isLoopback(listening.host) && tls?.ca === undefined;
}

export function anonymousRefusal(listening: Address): RctError {
  return refusal(
    'anonymous-access',
    `Other machines can reach ${formatAddress(listening)}, and their clients would need neither a password nor a certificate: a node lets clients in without a password.`,
    [
      'Give the default user a password on every node, or ask clients for certificates with --listen-cacert.',
      'If all who can reach this address may have the data, add --allow-anonymous.',
    ],
  );
}
