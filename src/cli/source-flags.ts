import * as Flags from '@oclif/core/flags';
import type { ConnectionOptions } from '../connection/options.js';
import { inSourceTerms } from '../transfer/import.js';
import type { Endpoint } from '../topology/address.js';
import type { ConnectionFlags } from './connection-flags.js';
import { repeatedFlag, textFlagIn, type FlagValues } from './flags.js';
import { readConnectionOptions, type Side } from './read-access.js';
import { addressRule } from './values.js';

const helpGroup = 'SOURCE';
const text = textFlagIn(helpGroup);

/** How to reach the source of an import. */
export const sourceFlags = {
  'from-user': text('NAME', 'ACL user (default: $RCT_FROM_USER)'),
  'from-password': text('SECRET', 'Password (default: $RCT_FROM_PASSWORD)'),
  'from-password-file': text('FILE', 'Read the password from a file'),
  'from-askpass': Flags.boolean({ helpGroup, summary: 'Ask for the password' }),
  'from-tls': Flags.boolean({ helpGroup, summary: 'Use TLS' }),
  'from-cacert': text('FILE', 'Certificate authority to trust'),
  'from-cert': text('FILE', 'Client certificate, for mutual TLS'),
  'from-key': text('FILE', 'Private key of the client certificate'),
  'from-sni': text('NAME', 'Verify every certificate against this name'),
  'from-insecure': Flags.boolean({ helpGroup, summary: 'Use TLS, but accept any certificate' }),
  'from-map': repeatedFlag(addressRule, {
    helpGroup,
    helpValue: 'ANNOUNCED=REACHABLE',
    summary: 'Connect to a node at another address than it announces',
  }),
};

export type SourceFlags = Partial<FlagValues<typeof sourceFlags>> &
  Pick<ConnectionFlags, 'timeout' | 'connect-timeout' | 'verbose'>;

const SOURCE: Side = {
  prompt: 'Password of the source',
  userVariable: 'RCT_FROM_USER',
  passwordVariables: ['RCT_FROM_PASSWORD'],
};

export function readSourceOptions(
  endpoints: readonly Endpoint[],
  flags: SourceFlags,
): Promise<ConnectionOptions> {
  const asIfForCluster = {
    user: flags['from-user'],
    password: flags['from-password'],
    'password-file': flags['from-password-file'],
    askpass: flags['from-askpass'],
    tls: flags['from-tls'],
    cacert: flags['from-cacert'],
    cert: flags['from-cert'],
    key: flags['from-key'],
    sni: flags['from-sni'],
    insecure: flags['from-insecure'],
    map: flags['from-map'],
    timeout: flags.timeout,
    'connect-timeout': flags['connect-timeout'],
    verbose: flags.verbose,
  };
  return readConnectionOptions(endpoints, asIfForCluster, SOURCE).catch((error: unknown) => {
    throw inSourceTerms(error);
  });
}
