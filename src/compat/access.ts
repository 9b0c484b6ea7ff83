import { setDefaultResultOrder } from 'node:dns';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { environment, readConnectionOptions } from '../cli/read-access.js';
import { spellAs } from '../cli/spelling.js';
import { addressRule, parseValue } from '../cli/values.js';
import {
  DEFAULT_TIMEOUT_MS,
  type ConnectionOptions,
  type TlsOptions,
} from '../connection/options.js';
import { usageError } from '../errors/rct-error.js';
import { readTextFile } from '../files/text-file.js';
import { parseEndpoint, type Endpoint } from '../topology/address.js';
import type { Answers } from './answers.js';
import { CertificateNames } from './certificate-names.js';
import { misuse, timeOption, type CommandLine } from './command-line.js';
import { compatibleSpelling } from './spelling.js';

const LONGEST_TIMER_MS = 2 ** 30;

/** redis-cli's options for logging in and for TLS, as rct's. */
export async function accessOf(
  line: CommandLine,
  seeds: readonly Endpoint[],
  answers: Answers,
): Promise<ConnectionOptions> {
  const { values, switches } = line;
  preferFamily(line);
  const url = values.get('-u');
  // The URL gives credentials and TLS, and neither the node nor a database.
  const fromUrl = url === undefined ? [] : [parseEndpoint(url.replace(/\/\d+$/, ''))];
  const typed = switches.has('--askpass')
    ? await answers.secret('Please input password', '-a or REDISCLI_AUTH')
    : values.get('-a');
  const standIn = fromUrl[0]?.password === undefined ? environment('VALKEYCLI_AUTH') : undefined;
  const directory = values.get('--cacertdir');
  const flags = {
    user: values.get('--user'),
    // Scripts pass -a "$PASSWORD" whether or not there is one.
    password: typed === undefined || typed === '' ? standIn : typed,
    tls: switches.has('--tls') || directory !== undefined,
    insecure: switches.has('--insecure'),
    cacert: values.get('--cacert'),
    cert: values.get('--cert'),
    key: values.get('--key'),
    sni: values.get('--sni'),
    map: line.maps.map((rule) => parseValue(addressRule, rule, '--map')),
  };
  const names = new CertificateNames();
  spellAs(compatibleSpelling(line, [...fromUrl, ...seeds], flags, names));
  const options = await readConnectionOptions([...fromUrl, ...seeds], flags);
  // rct must not give up on a MIGRATE before the server does.
  const migrateMs = timeOption(line, '--cluster-timeout') ?? 0;
  const connectMs = (timeOption(line, '-t') ?? 0) || options.connectTimeoutMs;
  return {
    ...options,
    // With no password redis-cli does not log in, whoever the user is.
    user: options.password === undefined ? undefined : options.user,
    tls: options.tls && (await withTlsExtras(options.tls, line, names)),
    timeoutMs: Math.min(Math.max(DEFAULT_TIMEOUT_MS, migrateMs), LONGEST_TIMER_MS),
    connectTimeoutMs: Math.min(connectMs, LONGEST_TIMER_MS),
  };
}

function preferFamily({ switches }: CommandLine): void {
  if (switches.has('-4') && switches.has('-6')) misuse('-4 and -6 cannot be used together.');
  if (switches.has('-4')) setDefaultResultOrder('ipv4first');
  if (switches.has('-6')) setDefaultResultOrder('ipv6first');
}

async function withTlsExtras(
  tls: TlsOptions,
  { values }: CommandLine,
  names: CertificateNames,
): Promise<TlsOptions> {
  const directory = values.get('--cacertdir');
  const lists = [values.get('--tls-ciphersuites'), values.get('--tls-ciphers')].filter(Boolean);
  const ciphers = lists.length > 0 ? lists.join(':') : undefined;
  try {
    (await import('node:tls')).createSecureContext({ ciphers });
  } catch {
    misuse('--tls-ciphers or --tls-ciphersuites names no cipher that Node.js has.');
  }
  const ca =
    directory === undefined ? tls.ca : [tls.ca ?? [], await authoritiesIn(directory)].flat();
  // redis-cli checks no name. Under the system's authorities, that would let any website pass.
  const isOwnAuthority = ca !== undefined && tls.servername === undefined;
  return {
    ...tls,
    ciphers,
    ca,
    ...(isOwnAuthority && { checkServerIdentity: await names.remarkOnOthers() }),
  };
}

async function authoritiesIn(directory: string): Promise<string[]> {
  const texts: string[] = [];
  for (const name of await readdir(directory).catch(() => [])) {
    const text = await readTextFile(join(directory, name), 'a certificate').catch(() => '');
    if (text.includes('CERTIFICATE-----')) texts.push(text);
  }
  if (texts.length > 0) return [...new Set(texts)];
  throw usageError(
    'bad-file',
    `${directory} is not a folder with a readable certificate in PEM form.`,
    'Check --cacertdir.',
  );
}
