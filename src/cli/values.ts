import ms from 'ms';
import * as z from 'zod/mini';
import { sum } from '../collections/totals.js';
import { RctError, usageError } from '../errors/rct-error.js';
import { formatNumber, quoteInput } from '../text/wording.js';
import { hostWithOptionalPort, isZoneName, withoutCredentials } from '../topology/address.js';
import type { AddressRule, ZoneRule } from '../topology/assemble.js';

/** Turns the text of a flag or an argument into a value. */
export type ValueSchema<T> = z.ZodMiniType<T, string>;

/** Parses one value. `label` is what the user knows it as, such as `--timeout`. */
export function parseValue<T>(schema: ValueSchema<T>, text: string, label: string): T {
  const result = schema.safeParse(text);
  if (result.success) return result.data;
  throw usageError(
    'bad-usage',
    `${label} cannot be ${quoteInput(withoutCredentials(text))}.`,
    result.error.issues[0]?.message ?? 'See --help.',
  );
}

/** A schema from a function that gives undefined, or throws a usage error, for bad text. */
export function textSchema<T>(read: (text: string) => T | undefined, hint: string): ValueSchema<T> {
  return z.pipe(
    z.string(),
    z.transform((text, context) => {
      let message = hint;
      try {
        const value = read(text.trim());
        if (value !== undefined) return value;
      } catch (error) {
        if (!(error instanceof RctError)) throw error;
        message = `${error.message} ${hint}`;
      }
      context.issues.push({ code: 'custom', message, input: text });
      return z.NEVER;
    }),
  );
}

// rct prints 16,384, so it reads that too.
const WHOLE_NUMBER = /^(\d{1,15}|[1-9]\d{0,2}(,\d{3}){1,4})$/;

export function wholeNumber(min: number, max: number): ValueSchema<number> {
  return textSchema(
    (text) =>
      WHOLE_NUMBER.test(text) ? within(Number(text.replaceAll(',', '')), min, max) : undefined,
    `Give a whole number from ${formatNumber(min)} to ${formatNumber(max)}.`,
  );
}

export const percentage = textSchema(
  (text) => within(readDecimal(text.replace(/%$/, '')), 0, 100),
  'Give a number from 0 to 100.',
);

export function readDecimal(text: string): number | undefined {
  return /^(\d{1,15}(\.\d{0,15})?|\.\d{1,15})$/.test(text) ? Number(text) : undefined;
}

// Node's timers overflow a little above this.
const LONGEST_DURATION_MS = ms('24d');

const DURATION_HINT = 'Give a duration with a unit, such as 500ms, 30s or 5m, of up to 24 days.';

/** In milliseconds, from `30s` or `1m 30s`. A bare number could mean seconds or milliseconds. */
export function readDuration(text: string): number | undefined {
  const parts = text.match(/[\d.]{1,16} ?[a-z]{1,12} ?/gi);
  if (parts?.join('') !== text) return undefined;
  const total = sum(parts.map((part) => ms(part.trim() as ms.StringValue)));
  return within(total, 0, LONGEST_DURATION_MS);
}

export const duration = textSchema(
  (text) => within(readDuration(text), 1, Infinity),
  DURATION_HINT,
);

export const durationOrZero = textSchema(
  (text) => (text === '0' ? 0 : readDuration(text)),
  DURATION_HINT,
);

/** For a server's setting that is in milliseconds, so that a bare number means those. */
export function milliseconds(min: number): ValueSchema<number> {
  return textSchema((text) => {
    const value = /^\d{1,15}$/.test(text) ? Number(text) : readDuration(text);
    return within(value && Math.round(value), min, 2 ** 31 - 1);
  }, `Give a duration such as 15s, or a number of milliseconds, from ${min}ms to 24 days.`);
}

export const zoneRule = textSchema((text): ZoneRule | undefined => {
  const [where, zone] = splitPair(text) ?? [];
  if (where === undefined || zone === undefined || !isZoneName(zone)) return undefined;
  return { ...hostWithOptionalPort(where), zone };
}, 'Write HOST=NAME or HOST:PORT=NAME.');

export const addressRule = textSchema((text): AddressRule | undefined => {
  const [announced, reachable] = splitPair(text)?.map(hostWithOptionalPort) ?? [];
  if (!announced || !reachable) return undefined;
  // Every port of a host cannot lead to one port.
  if (announced.port === undefined && reachable.port !== undefined) return undefined;
  return { announced, reachable };
}, 'Write HOST:PORT=HOST:PORT for one node, or HOST=HOST for all nodes of a host.');

/** Splits `NAME=VALUE` at the first `=`. */
export function splitPair(text: string): [string, string] | undefined {
  const equals = text.indexOf('=');
  return equals < 1 ? undefined : [text.slice(0, equals).trim(), text.slice(equals + 1).trim()];
}

function within(value: number | undefined, min: number, max: number): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}
