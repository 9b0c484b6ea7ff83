import { flagWords, ownSpelling, type FlagValue, type Spelling } from '../errors/spelling.js';
import { shellWord } from '../text/wording.js';
import { formatAddress, type Endpoint } from '../topology/address.js';
import type { ConnectionFlags } from './connection-flags.js';
import { canAsk } from './prompts.js';
import { environment } from './read-access.js';

/** Writes commands that connect as this caller does. A password is never repeated. */
export function spellingFor(seeds: readonly Endpoint[], given: ConnectionFlags): Spelling {
  const flags = withWhatUrlsCarry(seeds, given);
  const wasTyped = flags.password !== undefined;
  const asks = flags.askpass === true || (wasTyped && canAsk());
  const words = flagWords({
    ...sharedWithRedisCli(flags),
    'password-file': flags['password-file'],
    askpass: asks,
    map: flags.map?.map(({ announced, reachable }) => `${place(announced)}=${place(reachable)}`),
    zone: flags.zone?.map((rule) => `${place(rule)}=${rule.zone}`),
    timeout: duration(flags.timeout),
    'connect-timeout': duration(flags['connect-timeout']),
  });
  const address = seeds.map(formatAddress).join(',');
  const [seed] = seeds;
  return {
    ...ownSpelling(address || undefined, words, wasTyped && !asks ? 'RCT_PASSWORD' : undefined),
    replayLine: seed && ((path) => replayLine(path, seed, flags)),
  };
}

export function withWhatUrlsCarry(
  seeds: readonly Endpoint[],
  flags: ConnectionFlags,
): ConnectionFlags {
  const url = seeds.find(({ password }) => password !== undefined);
  const hasOwn = flags.askpass === true || flags['password-file'] !== undefined;
  return {
    ...flags,
    tls: flags.tls === true || seeds.some(({ tls }) => tls),
    user: flags.user ?? url?.user,
    password: flags.password ?? (hasOwn ? undefined : url?.password),
  };
}

/** The flags that redis-cli spells as rct does. It needs `--tls`, which for rct the others imply. */
export function sharedWithRedisCli(flags: ConnectionFlags): Record<string, FlagValue> {
  const { cacert, cert, key, sni, insecure, user } = flags;
  const tls = [flags.tls, cacert, cert, key, sni, insecure].some(Boolean);
  return { tls, cacert, cert, key, sni, insecure, user };
}

// The file takes up redis-cli's input, so the password can only come through the environment.
function replayLine(
  path: string,
  { host, port }: Endpoint,
  flags: ConnectionFlags,
): { text: string; passwordIn?: string } {
  const user = flags.user ?? environment('RCT_USER');
  const words = ['redis-cli', '-c', '-h', host, '-p', String(port)];
  words.push(...flagWords(sharedWithRedisCli({ ...flags, user })));
  const text = `${words.map(shellWord).join(' ')} < ${shellWord(path)}`;
  const file = flags['password-file'];
  if (file !== undefined)
    return { text: `REDISCLI_AUTH="$(tr -d '\\r' < ${shellWord(file)})" ${text}` };
  if (flags.askpass || flags.password !== undefined) return { text, passwordIn: 'REDISCLI_AUTH' };
  return { text: environment('RCT_PASSWORD') ? `REDISCLI_AUTH="$RCT_PASSWORD" ${text}` : text };
}

function place({ host, port }: { host: string; port?: number }): string {
  return port === undefined ? host : formatAddress({ host, port });
}

function duration(milliseconds: number | undefined): string | undefined {
  if (milliseconds === undefined) return undefined;
  return milliseconds % 1000 === 0 ? `${milliseconds / 1000}s` : `${milliseconds}ms`;
}
