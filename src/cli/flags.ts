import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import type { Interfaces } from '@oclif/core';
import { parseValue, type ValueSchema } from './values.js';

interface FlagHelp {
  readonly summary: string;
  readonly description?: string;
  /** What the help shows for the value, such as DURATION. */
  readonly helpValue: string;
  readonly helpGroup?: string;
  readonly exclusive?: string[];
  readonly dependsOn?: string[];
}

/** The parsed values of a set of flag definitions. */
export type FlagValues<Definitions> = Omit<Interfaces.InferredFlags<Definitions>, 'json'>;

/** A flag whose text goes through a schema. State its default in its summary. */
export function valueFlag<T>(
  schema: ValueSchema<T>,
  help: FlagHelp,
): Interfaces.OptionFlag<T | undefined> {
  return flagOf(schema, help) as Interfaces.OptionFlag<T | undefined>;
}

/** The same, given any number of times. Each use takes one word, so arguments may follow it. */
export function repeatedFlag<T>(
  schema: ValueSchema<T>,
  help: FlagHelp,
): Interfaces.OptionFlag<T[] | undefined> {
  const repeated = { ...help, multiple: true, multipleNonGreedy: true };
  return flagOf(schema, repeated) as Interfaces.OptionFlag<T[] | undefined>;
}

/** Makes the plain text flags of one group in the help. */
export function textFlagIn(
  helpGroup: string,
): (helpValue: string, summary: string) => Interfaces.OptionFlag<string | undefined> {
  return (helpValue, summary) => Flags.string({ helpGroup, helpValue, summary });
}

/** A required argument. oclif would read a missing one from stdin, and wait there for ever. */
export function requiredArg(description: string): Interfaces.Arg<string> {
  return Args.string({ description, required: true, ignoreStdin: true });
}

export function optionalArg(description: string): Interfaces.Arg<string | undefined> {
  return Args.string({ description, ignoreStdin: true });
}

export const ADDRESS_HELP =
  'Any node of the cluster, as host:port or a URL; separate several with commas';

/** ADDRESS, where it is the only argument. */
export const addressArg = { address: optionalArg(`${ADDRESS_HELP} (default: $RCT_CLUSTER)`) };

// oclif's conditional types do not resolve for an open T, so the callers state the type.
function flagOf(schema: ValueSchema<unknown>, help: FlagHelp): unknown {
  const parse = (text: string, _: unknown, { name }: { name: string }): Promise<unknown> => {
    try {
      return Promise.resolve(parseValue(schema, text, `--${name}`));
    } catch (error) {
      // oclif rewrites the message of whatever is thrown here, so the real error travels inside.
      throw new Error('bad flag', { cause: error });
    }
  };
  return Flags.custom<unknown>({ parse })({ ...help });
}
