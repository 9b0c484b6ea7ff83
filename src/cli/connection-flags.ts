import type { Interfaces } from '@oclif/core';
import * as Flags from '@oclif/core/flags';
import { connectionOptions, type ConnectionOptions } from '../connection/options.js';
import { usageError } from '../errors/rct-error.js';
import { readTextFile } from '../files/text-file.js';
import { parseEndpoints, type Endpoint } from '../topology/address.js';
import { repeatedFlag, valueFlag, type FlagValues } from './flags.js';
import { printAside } from './output.js';
import { askSecret } from './prompts.js';
import { readTlsOptions } from './tls-files.js';
import { addressRule, duration, zoneRule } from './values.js';

const helpGroup = 'CONNECTION';

function text(helpValue: string, summary: string): Interfaces.OptionFlag<string | undefined> {
  return Flags.string({ helpGroup, helpValue, summary });
}

/** The flags of every command that talks to a cluster. */
export const connectionFlags = {
  user: text('NAME', 'ACL user (default: $RCT_USER)'),
  password: text('SECRET', 'Password (default: $RCT_PASSWORD or $REDISCLI_AUTH)'),
  'password-file': text('FILE', 'Read the password from a file'),
  askpass: Flags.boolean({ helpGroup, summary: 'Ask for the password' }),
  tls: Flags.boolean({ helpGroup, summary: 'Use TLS' }),
  cacert: text('FILE', 'Certificate authority to trust'),
  cert: text('FILE', 'Client certificate, for mutual TLS'),
  key: text('FILE', 'Private key of the client certificate'),
  sni: text('NAME', 'Verify every certificate against this name'),
  insecure: Flags.boolean({ helpGroup, summary: 'Use TLS, but accept any certificate' }),
  map: repeatedFlag(addressRule, {
    helpGroup,
    helpValue: 'ANNOUNCED=REACHABLE',
    summary: 'Dial a node at another address',
  }),
  zone: repeatedFlag(zoneRule, {
    helpGroup,
    helpValue: 'HOST[:PORT]=NAME',
    summary: 'Put a host or a node in a zone',
  }),
  timeout: valueFlag(duration, {
    helpGroup,
    helpValue: 'DURATION',
    summary: 'Longest wait without progress (default: 60s)',
  }),
  verbose: Flags.boolean({ helpGroup, summary: 'Log each command that is sent' }),
};

export type ConnectionFlags = Partial<FlagValues<typeof connectionFlags>>;

/** Reads ADDRESS, or else RCT_CLUSTER. */
export function seedsOf(address: string | undefined): Endpoint[] {
  const given = address ?? environment('RCT_CLUSTER');
  if (given !== undefined) return parseEndpoints(given);
  throw usageError(
    'bad-usage',
    'No cluster address was given.',
    'Name any node of the cluster, such as 127.0.0.1:7000, or set RCT_CLUSTER.',
  );
}

/** Flags come first, then what a URL carries, then the environment. */
export async function readConnectionOptions(
  seeds: readonly Endpoint[],
  flags: ConnectionFlags,
): Promise<ConnectionOptions> {
  const options = connectionOptions(seeds, {
    user: flags.user,
    password: await readPassword(flags),
    tls: await readTlsOptions(flags),
    map: flags.map,
    zones: flags.zone,
    timeoutMs: flags.timeout,
    log: flags.verbose ? (line) => printAside(`> ${line}`) : undefined,
  });
  return {
    ...options,
    user: options.user ?? environment('RCT_USER'),
    password: options.password ?? environment('RCT_PASSWORD') ?? environment('REDISCLI_AUTH'),
  };
}

/** The password from whichever flag gives it. `prefix` is for flags like `--from-password`. */
export async function readPassword(
  flags: Pick<ConnectionFlags, 'password' | 'password-file' | 'askpass'>,
  prefix = '',
): Promise<string | undefined> {
  const { password, 'password-file': path, askpass } = flags;
  if ([password !== undefined, path !== undefined, askpass].filter(Boolean).length > 1) {
    throw usageError(
      'bad-usage',
      'The password is given in more than one way.',
      `Use only one of --${prefix}password, --${prefix}password-file and --${prefix}askpass.`,
    );
  }
  if (askpass) return askSecret(prefix === '' ? 'Password' : 'Password of the source');
  return path === undefined ? password : readPasswordFile(path);
}

async function readPasswordFile(path: string): Promise<string> {
  const content = await readTextFile(path, 'the password file', 64 * 1024);
  const [password, ...others] = content.split('\n').filter((line) => line.trim() !== '');
  if (password !== undefined && others.length === 0) return password.trim();
  throw usageError(
    'bad-file',
    `The password file ${path} ${password === undefined ? 'is empty' : 'has more than one line'}.`,
    'Put the password alone on one line.',
  );
}

// CI systems set a variable to nothing when its secret is missing.
export function environment(name: string): string | undefined {
  const value = process.env[name];
  return value === '' ? undefined : value;
}
