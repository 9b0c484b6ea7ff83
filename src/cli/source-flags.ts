import type { Interfaces } from '@oclif/core';
import * as Flags from '@oclif/core/flags';
import { connectionOptions, type ConnectionOptions } from '../connection/options.js';
import { inSourceTerms } from '../operations/transfer/import.js';
import type { Endpoint } from '../topology/address.js';
import { environment, readPassword, type ConnectionFlags } from './connection-flags.js';
import { repeatedFlag, type FlagValues } from './flags.js';
import { printAside } from './output.js';
import { readTlsOptions } from './tls-files.js';
import { addressRule } from './values.js';

const helpGroup = 'SOURCE';

function text(helpValue: string, summary: string): Interfaces.OptionFlag<string | undefined> {
  return Flags.string({ helpGroup, helpValue, summary });
}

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
    summary: 'Dial a node at another address',
  }),
};

export type SourceFlags = Partial<FlagValues<typeof sourceFlags>> &
  Pick<ConnectionFlags, 'timeout' | 'verbose'>;

/** Flags come first, then what a URL carries, then the environment. None is the target's. */
export async function readSourceOptions(
  endpoints: readonly Endpoint[],
  flags: SourceFlags,
): Promise<ConnectionOptions> {
  try {
    const password = await readPassword(
      {
        password: flags['from-password'],
        'password-file': flags['from-password-file'],
        askpass: flags['from-askpass'],
      },
      'from-',
    );
    const tls = await readTlsOptions({
      tls: flags['from-tls'],
      cacert: flags['from-cacert'],
      cert: flags['from-cert'],
      key: flags['from-key'],
      sni: flags['from-sni'],
      insecure: flags['from-insecure'],
    });
    const options = connectionOptions(endpoints, {
      user: flags['from-user'],
      password,
      tls,
      map: flags['from-map'],
      timeoutMs: flags.timeout,
      log: flags.verbose ? (line) => printAside(`> ${line}`) : undefined,
    });
    return {
      ...options,
      user: options.user ?? environment('RCT_FROM_USER'),
      password: options.password ?? environment('RCT_FROM_PASSWORD'),
    };
  } catch (error) {
    throw inSourceTerms(error);
  }
}
