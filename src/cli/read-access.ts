import { connectionOptions, type ConnectionOptions } from '../connection/options.js';
import { usageError } from '../errors/rct-error.js';
import { advice } from '../errors/remedy.js';
import { readTextFile } from '../files/text-file.js';
import { parseEndpoints, type Endpoint } from '../topology/address.js';
import type { ConnectionFlags } from './connection-flags.js';
import { printAside } from './output.js';
import { askSecret } from './prompts.js';
import { readTlsOptions } from './tls-files.js';

/** Whose credentials they are. An import's source must never be sent the cluster's. */
export interface Side {
  readonly prompt: string;
  readonly userVariable: string;
  readonly passwordVariables: readonly string[];
}

const CLUSTER: Side = {
  prompt: 'Password',
  userVariable: 'RCT_USER',
  passwordVariables: ['RCT_PASSWORD', 'REDISCLI_AUTH'],
};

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
  side = CLUSTER,
): Promise<ConnectionOptions> {
  const options = connectionOptions(seeds, {
    user: flags.user,
    password: await readPassword(flags, side),
    tls: await readTlsOptions(flags),
    map: flags.map,
    zones: flags.zone,
    timeoutMs: flags.timeout,
    connectTimeoutMs: flags['connect-timeout'],
    log: flags.verbose ? (line) => printAside(`> ${line}`) : undefined,
  });
  return {
    ...options,
    user: options.user ?? environment(side.userVariable),
    password: options.password ?? side.passwordVariables.map(environment).find(Boolean),
  };
}

async function readPassword(flags: ConnectionFlags, { prompt }: Side): Promise<string | undefined> {
  const { password, 'password-file': path, askpass } = flags;
  if ([password !== undefined, path !== undefined, askpass].filter(Boolean).length > 1) {
    throw usageError(
      'bad-usage',
      'The password is given in more than one way.',
      advice`Use only one of ${'password'}, ${'password-file'} and ${'askpass'}.`,
    );
  }
  if (askpass) return askSecret(prompt);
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
