import { isIP, isIPv4 } from 'node:net';
import { usageError, type RctError } from '../errors/rct-error.js';
import { quoteInput } from '../text/wording.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** An address as a user gives it: a URL may also carry credentials and ask for TLS. */
export interface Endpoint extends Address {
  readonly user?: string;
  readonly password?: string;
  readonly tls?: boolean;
}

const DEFAULT_PORT = 6379;
const MAX_LENGTH = 4096;
const SCHEMES: Record<string, { tls: boolean }> = {
  'redis:': { tls: false },
  'rediss:': { tls: true },
  'valkey:': { tls: false },
  'valkeys:': { tls: true },
};

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function sameAddress(a: Address, b: Address): boolean {
  return a.port === b.port && a.host === b.host;
}

/** Reads `host`, `host:port`, `[::1]:port`, or `::1:port` as the servers print it. */
export function parseAddress(input: string): Address {
  if (input.length > MAX_LENGTH) throw badAddress(input, 'it is too long');
  const [host, port] = splitHostAndPort(input.trim().replace(/(?<=:\d{1,5})@\d{1,5}$/, ''));
  if (port === undefined && /^\d{1,5}$/.test(host)) {
    throw badAddress(input, 'it is only a port. Put the host and a colon before it, with no space');
  }
  if (!isHost(host)) throw badAddress(input, 'it has no valid host');
  if (port === undefined) return { host: canonicalHost(host), port: DEFAULT_PORT };
  if (!/^\d{1,5}$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    throw badAddress(input, 'the port must be a number from 1 to 65535');
  }
  return { host: canonicalHost(host), port: Number(port) };
}

export function parseEndpoint(input: string): Endpoint {
  if (!input.includes('://')) return parseAddress(input);
  if (!URL.canParse(input.trim()))
    throw badAddress(
      input,
      'it is not a valid URL. A /, ? or # in a password must be percent-encoded',
    );
  const url = new URL(input.trim());
  const scheme = SCHEMES[url.protocol];
  if (!scheme) throw badAddress(input, 'the scheme must be redis, rediss, valkey or valkeys');
  if (!['', '/', '/0'].includes(url.pathname) || url.search || url.hash) {
    throw badAddress(input, 'it may not have a database, a path or a query');
  }
  // As in redis-cli, a lone word before the @ is the password.
  const isPair = url.password !== '' || input.includes(':@');
  const [user, password] = (isPair ? [url.username, url.password] : ['', url.username]).map(
    (part) => decodeCredential(part, input),
  );
  return {
    ...parseAddress(url.host),
    ...(user && { user }),
    ...((Boolean(user) || password) && { password }),
    ...(scheme.tls && { tls: true }),
  };
}

/** Reads a comma-separated list. A comma in a URL's password does not split it. */
export function parseEndpoints(input: string): Endpoint[] {
  if (input.length > 64 * MAX_LENGTH) throw badAddress(input, 'it is too long');
  const parts = input.split(/,(?=\s{0,8}\w{1,16}:\/\/)/).flatMap((part) => {
    const at = part.lastIndexOf('@');
    const isBusPort = !part.includes('://') && /^\d{1,5}\s{0,8}(,|$)/.test(part.slice(at + 1));
    const afterCredentials = isBusPort ? 0 : at + 1;
    const [first = '', ...rest] = part.slice(afterCredentials).split(',');
    return [part.slice(0, afterCredentials) + first, ...rest];
  });
  const endpoints = parts.filter((part) => part.trim() !== '').map(parseEndpoint);
  if (endpoints.length === 0) throw badAddress(input, 'it is empty');
  return endpoints;
}

/** Masks whatever stands before an @ in a word, in case it is a password. */
export function withoutCredentials(text: string): string {
  // A URL's password may have spaces in it, so a URL counts as one word as far as the last @.
  return text.replace(/\S{1,64}:\/\/[^\s@]{0,256}:.{0,256}@\S*|\S+/g, (word) => {
    const at = word.lastIndexOf('@');
    const isBusPort = /^[^@]*:\d{1,5}@\d{1,5}\W?$/.test(word) && !word.includes('://');
    if (at < 1 || isBusPort || !word.slice(0, at).includes(':')) return word;
    const scheme = word.indexOf('://');
    return `${scheme >= 0 && scheme < at ? word.slice(0, scheme + 3) : ''}***${word.slice(at)}`;
  });
}

export function isHost(host: string): boolean {
  // A resolver would read a lone port, such as 7000, as the IP 0.0.27.88.
  if (/^[\d.]+$/.test(host)) return isIPv4(host);
  return isIPv6(host) || /^\w[\w.-]{0,252}$/.test(host);
}

/** One spelling for each host: lower case, and IPv6 in its short form. */
export function canonicalHost(host: string): string {
  if (!isIPv6(host) || host.includes('%') || host.includes('.')) return host.toLowerCase();
  return new URL(`http://[${host}]`).hostname.slice(1, -1);
}

// Node compiles a large pattern for IPv6 when it is first asked, which would slow every start.
function isIPv6(text: string): boolean {
  return text.indexOf(':') !== text.lastIndexOf(':') && isIP(text) === 6;
}

function splitHostAndPort(text: string): [host: string, port?: string] {
  const bracketed = /^\[([^\]]*)\](?::(.*))?$/.exec(text);
  if (bracketed) return [bracketed[1] ?? '', bracketed[2]];
  const colon = text.lastIndexOf(':');
  if (colon < 0) return [text];
  const host = text.slice(0, colon);
  return isIPv6(text) && !isIPv6(host) ? [text] : [host, text.slice(colon + 1)];
}

function decodeCredential(part: string, input: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw badAddress(input, 'a % in its credentials must be written %25');
  }
}

function badAddress(input: string, reason: string): RctError {
  // A URL that does not parse may hold a password anywhere before its last @, or have lost the @.
  const at = input.lastIndexOf('@');
  const scheme = /^\s*\w{1,16}:\/\//.exec(input)?.[0] ?? '';
  const shown = at >= 0 ? `${scheme}***${input.slice(at)}` : scheme ? `${scheme}...` : input;
  return usageError(
    'bad-address',
    `${quoteInput(shown.replace(/\?.*/s, '?...'))} is not an address: ${reason}.`,
    'Write host:port, [::1]:port or redis://host:port.',
  );
}

export function isZoneName(name: string): boolean {
  return /^[^\p{C}]{1,100}$/u.test(name);
}

export function isLoopback(ip: string): boolean {
  return ip === '::1' || ip.startsWith('127.');
}

export function hostWithOptionalPort(text: string): { host: string; port?: number } {
  const bare = text.replace(/^\[(.*)\]$/, '$1');
  return isHost(bare) ? { host: canonicalHost(bare) } : parseAddress(text);
}
