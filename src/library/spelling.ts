import type { ConnectionOptions } from '../connection/options.js';
import { RctError } from '../errors/rct-error.js';
import { flagWords, ownSpelling, wordRemedies, type Spelling } from '../errors/spelling.js';
import { listOf } from '../text/wording.js';
import { formatAddress, type Endpoint } from '../topology/address.js';
import type { AccessOptions, ZoneOptions } from './access.js';

/** Writes commands that connect as these options do. A password is never repeated. */
export function spellingFor(
  seeds: readonly Endpoint[],
  { user, password, tls }: ConnectionOptions,
  { map = {}, zones = {}, timeoutMs }: AccessOptions & ZoneOptions,
): Spelling {
  const flags = flagWords({
    tls: tls !== undefined,
    sni: tls?.servername,
    insecure: tls?.insecure,
    user,
    map: Object.entries(map).map((pair) => pair.join('=')),
    zone: Object.entries(zones).map((pair) => pair.join('=')),
    timeout: timeoutMs === undefined ? undefined : `${timeoutMs}ms`,
  });
  const address = seeds.map(formatAddress).join(',');
  const own = ownSpelling(address, flags, password === undefined ? undefined : 'RCT_PASSWORD');
  // The library has these as text, and the command line takes files.
  const files = flagWords({ cacert: !!tls?.ca, cert: !!tls?.cert, key: !!tls?.key });
  const lacks = files.length > 0 ? listOf(files) : undefined;
  return { ...own, commandLine: (command, args) => ({ ...own.commandLine(command, args), lacks }) };
}

/** For `.catch`. The error keeps its class and its stack. */
export function rewordFor(spelling: Spelling): (error: unknown) => never {
  return (error) => {
    if (error instanceof RctError) Object.assign(error, wordRemedies(error.remedies, spelling));
    throw error;
  };
}
