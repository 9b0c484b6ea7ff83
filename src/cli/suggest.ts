import { distance } from 'fastest-levenshtein';
import { usageError, type RctError } from '../errors/rct-error.js';
import { listOf, quoteInput } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';
import type { ArgumentDescription } from './describe.js';

// What other tools call the same thing.
const COMMAND_SYNONYMS = new Map([
  ['status', 'check'],
  ['health', 'check'],
  ['nodes', 'info'],
  ['migrate', 'reshard'],
  ['move', 'reshard'],
  ['repair', 'fix'],
  ['remove-node', 'del-node'],
  ['delete-node', 'del-node'],
  ['sandbox start', 'sandbox up'],
  ['sandbox stop', 'sandbox down'],
]);
const FLAG_SYNONYMS = new Map([
  ['a', 'password'],
  ['auth', 'password'],
  ['y', 'yes'],
  ['v', 'verbose'],
  ['ssl', 'tls'],
  ['port', 'listen'],
  ['simulate', 'dry-run'],
  ['pipeline', 'batch'],
  ['slave', 'replica'],
  ['master-id', 'replica-of'],
]);
const LONGEST_NAME = 40;

export const ONE_WORD_ADDRESS = 'Write an address as one word: HOST:PORT.';

/** A script may run `rct -h HOST -p PORT ping` to see whether a server is up. Help would say yes. */
export function rejectRedisCliLine(argv: readonly string[], names: readonly string[]): void {
  const isOwn = (word: string): boolean => names.some((name) => name.split(' ')[0] === word);
  const namesHost = argv.some((word, index) => {
    const next = argv[index + 1] ?? '-';
    return word === '-h' && !next.startsWith('-') && next !== 'help' && !isOwn(next);
  });
  if (namesHost && names.includes(argv[0] ?? '')) {
    throw usageError(
      'bad-usage',
      'In rct, -h asks for help. It does not name a host.',
      ONE_WORD_ADDRESS,
    );
  }
  const hasOption = argv.some(
    (word) => word === '-p' || (/^-[acnsu]$/.test(word) && !argv.some(isOwn)),
  );
  if (!argv[0]?.startsWith('-') || !(namesHost || hasOption)) return;
  throw usageError(
    'unknown-command',
    'This looks like a redis-cli command line, and rct takes only --cluster lines. Nothing was sent.',
    'For a single command, use redis-cli, or see: rct exec --help',
  );
}

export function unknownCommand(argv: readonly string[], names: readonly string[]): RctError {
  const [first = '', second = ''] = argv;
  const isGroup = names.some((name) => name.startsWith(`${first} `));
  if (isGroup && (second === '' || second.startsWith('-'))) {
    const remedy = `See: rct ${first} --help`;
    return usageError('unknown-command', `rct ${first} needs a subcommand.`, remedy);
  }
  const typed = (isGroup ? `${first} ${second}` : first).replace(/=.*/s, '');
  const shown = quoteInput(withoutCredentials(typed.startsWith('-') ? flagName(typed) : typed));
  const unknown = (remedy: string): RctError =>
    usageError('unknown-command', `${shown} is not an rct command.`, remedy);

  const later = names.find((name) => argv.includes(name));
  if (!isGroup && first.startsWith('-') && later) {
    return unknown(`Flags come after the command. See: rct ${later} --help`);
  }
  const groups = names.map((name) => name.replace(/ .*/, ''));
  const guess =
    closest(
      `${first} ${second}`.trim(),
      names.filter((name) => name.includes(' ')),
      COMMAND_SYNONYMS,
    ) ??
    (isGroup ? undefined : closest(typed.replace(/^-+/, ''), groups, COMMAND_SYNONYMS)) ??
    names.find((name) => name.endsWith(` ${typed}`));
  const help = `See: rct ${isGroup ? `${first} ` : ''}--help`;
  return unknown(guess === undefined ? help : `Did you mean "rct ${guess}"? ${help}`);
}

export function unknownFlag(word: string, command: string, flags: readonly string[]): RctError {
  // redis-cli puts `cluster-` before the flags that rct has without it.
  const typed = /^-*(?:cluster-)?([\w-]*)/.exec(word)?.[1] ?? '';
  const guess = closest(typed, flags, FLAG_SYNONYMS);
  const help = `See: rct ${command} --help`;
  const isAddress = ['p', 'port', 'host'].includes(typed) && flags.includes('map');
  const hint = guess ? `Did you mean --${guess}? ` : isAddress ? `${ONE_WORD_ADDRESS} ` : '';
  const shown = guess === typed ? word.replace(/[^\w-].*/s, '') : flagName(word);
  return usageError(
    'bad-usage',
    `rct ${command} has no flag ${quoteInput(shown)}.`,
    `${hint}${help}`,
  );
}

export function missingArguments(
  command: string,
  missing: readonly ArgumentDescription[],
  usage: readonly string[],
): RctError {
  const meanings = missing.map(({ name, summary }) => `${name}: ${summary}.`);
  return usageError(
    'bad-usage',
    `rct ${command} needs ${listOf(missing.map(({ name }) => name))}.`,
    [...meanings, ...usage.map((line) => `Usage: ${line}`), `See: rct ${command} --help`].join(
      '\n',
    ),
  );
}

/** The name that was most likely meant: a synonym, one that begins so, or one a few slips away. */
function closest(
  input: string,
  names: readonly string[],
  synonyms: ReadonlyMap<string, string>,
): string | undefined {
  const typed = input.toLowerCase().slice(0, LONGEST_NAME);
  const synonym = synonyms.get(typed);
  if (synonym !== undefined && names.includes(synonym)) return synonym;
  const [best] = names
    .map((name) => ({ name, slips: slipsBetween(typed, name) }))
    .filter(({ name, slips }) => {
      const allowed = Math.min(2, Math.floor(name.length / 3));
      return slips <= allowed || (typed.length >= 3 && name.startsWith(typed));
    })
    .sort((a, b) => a.slips - b.slips);
  return best?.name;
}

// Two swapped letters are one slip of the fingers, though two edits.
function slipsBetween(typed: string, name: string): number {
  const letters = (text: string): string => text.split('').sort().join('');
  const edits = distance(typed, name);
  return edits === 2 && letters(typed) === letters(name) ? 1 : edits;
}

// What follows the name may be a secret, as in --pasword=SECRET or -aSECRET.
function flagName(word: string): string {
  return /^--[\w-]*|^-./su.exec(word)?.[0] ?? '-';
}
