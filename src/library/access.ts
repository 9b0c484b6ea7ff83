import {
  connectionOptions,
  type ConnectionOptions,
  type TlsOptions,
} from '../connection/options.js';
import { usageError } from '../errors/rct-error.js';
import {
  hostWithOptionalPort,
  isZoneName,
  parseAddress,
  parseEndpoints,
  type Endpoint,
} from '../topology/address.js';

// Node's timers overflow above this.
const LONGEST_MS = 2 ** 31 - 1;

/** How to reach a cluster. Nothing is read from the environment. */
export interface AccessOptions {
  readonly user?: string;
  readonly password?: string;
  /** `true` uses TLS with the system's certificate authorities. */
  readonly tls?: boolean | TlsOptions;
  /** From the `host:port` that a node announces to the one at which it can be reached. */
  readonly map?: Readonly<Record<string, string>>;
  /** How long a node may owe a reply and stay silent. The default is 60 seconds. */
  readonly timeoutMs?: number;
}

export interface ZoneOptions {
  /** From a `host` or a `host:port` to the name of its zone. */
  readonly zones?: Readonly<Record<string, string>>;
}

/** @internal */
export function readAccess(
  address: string | readonly string[],
  { user, password, tls, map = {}, zones = {}, timeoutMs }: AccessOptions & ZoneOptions,
): { seeds: Endpoint[]; options: ConnectionOptions } {
  const given: unknown[] = [address].flat();
  if (given.length === 0 || !given.every((one) => typeof one === 'string')) {
    throw usageError(
      'bad-address',
      'No cluster address was given.',
      'Pass one such as 127.0.0.1:7000.',
    );
  }
  const seeds = given.flatMap(parseEndpoints);
  const options = connectionOptions(seeds, {
    user,
    password,
    tls: tls === true ? {} : tls || undefined,
    map: Object.entries(map).map(([announced, reachable]) => ({
      announced: parseAddress(announced),
      reachable: parseAddress(reachable),
    })),
    zones: Object.entries(zones).map(([where, zone]) => {
      if (isZoneName(zone)) return { ...hostWithOptionalPort(where), zone };
      throw usageError(
        'bad-usage',
        'The option zones has a name that is not valid.',
        'Give each zone a name of 1 to 100 printable characters.',
      );
    }),
    timeoutMs: wholeOption('timeoutMs', timeoutMs, 1),
  });
  return { seeds, options };
}

/** @internal */
export function wholeOption(
  name: string,
  value: number | undefined,
  least = 0,
): number | undefined {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= LONGEST_MS)) {
    return value;
  }
  throw usageError(
    'bad-usage',
    `The option ${name} cannot be ${String(value)}.`,
    `Give a whole number from ${least} to ${LONGEST_MS}.`,
  );
}
