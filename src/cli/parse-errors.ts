import { stripVTControlCharacters } from 'node:util';
import type { Command, Interfaces } from '@oclif/core';
import { usageError, type RctError } from '../errors/rct-error.js';
import { listOf } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';
import { describeCommand } from './describe.js';
import { missingArguments, ONE_WORD_ADDRESS, unknownFlag } from './suggest.js';

/** What oclif's parser adds to an error. It does not export their classes. */
interface ParseError extends Error {
  /** The flags that the command does not have. */
  readonly flags?: readonly string[];
  /** The words that are too many, or the definitions of the arguments that are missing. */
  readonly args?: readonly (string | { readonly name: string })[];
  readonly parse?: { readonly output?: Interfaces.ParserOutput<Record<string, unknown>, object> };
}

/** A command line that oclif refused, as a usage error that repeats no secret. */
export function explainParseError(error: ParseError, definition: Command.Loadable): RctError {
  const { name, flags, args, usage } = describeCommand(definition);
  const [unknown] = error.flags ?? [];
  if (unknown !== undefined) {
    return unknownFlag(unknown, name, [...flags.map((flag) => flag.name), 'help']);
  }
  const missing = args.filter((arg) =>
    error.args?.some((each) => typeof each !== 'string' && each.name.toUpperCase() === arg.name),
  );
  if (missing.length > 0) return missingArguments(name, missing, usage);

  const faults = error.args ? [] : brokenRules(error, definition);
  // The lines after the first only point to the help.
  const [summary = ''] = stripVTControlCharacters(error.message).split('\n');
  const message = faults.join(' ') || `${withoutSecrets(summary)}.`;
  // redis-cli also takes `HOST PORT`.
  const hasLonePort = error.args?.some(
    (word) => typeof word === 'string' && /^\d{2,5}$/.test(word),
  );
  const advice = hasLonePort ? [ONE_WORD_ADDRESS] : [];
  return usageError('bad-usage', message, [...advice, `See: rct ${name} --help`]);
}

/** The flags that are missing, or that do not go together. */
function brokenRules({ parse }: ParseError, { flags }: Command.Loadable): string[] {
  const output = parse?.output;
  if (!output) return [];
  const isGiven = (name: string): boolean =>
    output.raw.some((token) => token.type === 'flag' && token.flag === name);
  const spell = (names: readonly string[]): string => listOf(names.map((name) => `--${name}`));
  return Object.entries(flags).flatMap(([name, { required, exclusive = [], dependsOn = [] }]) => {
    if (output.flags[name] === undefined) return required ? [`Missing the flag --${name}.`] : [];
    const clashing = isGiven(name) ? exclusive.filter(isGiven) : [];
    const lacking = dependsOn.filter((other) => output.flags[other] === undefined);
    return [
      ...(clashing.length > 0 ? [`--${name} cannot be used with ${spell(clashing)}.`] : []),
      ...(lacking.length > 0 ? [`--${name} needs ${spell(lacking)}.`] : []),
    ];
  });
}

// oclif repeats what was typed, which may be a URL with a password, or --password=... out of place.
function withoutSecrets(text: string): string {
  return withoutCredentials(text.replace(/(--[\w-]*password)=\S+/g, '$1'));
}
