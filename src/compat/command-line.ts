import { readDuration } from '../cli/values.js';
import { usageError, type RctError } from '../errors/rct-error.js';
import { listOf, quoteInput } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';

/** Each subcommand with its positional words, as the help shows them. */
export const SUBCOMMANDS = {
  create: 'HOST:PORT...',
  check: 'HOST:PORT',
  info: 'HOST:PORT',
  fix: 'HOST:PORT',
  reshard: 'HOST:PORT',
  rebalance: 'HOST:PORT',
  'add-node': 'NEW_HOST:PORT HOST:PORT',
  'del-node': 'HOST:PORT NODE_ID',
  call: 'HOST:PORT COMMAND [ARG...]',
  'set-timeout': 'HOST:PORT MILLISECONDS',
  import: 'HOST:PORT',
  backup: 'HOST:PORT DIRECTORY',
  help: '',
} as const;

export type Subcommand = keyof typeof SUBCOMMANDS;

const VALUED = [
  ...['--cluster', '--cluster-replicas', '--cluster-master-id', '--cluster-from', '--cluster-to'],
  ...['--cluster-slots', '--cluster-timeout', '--cluster-pipeline', '--cluster-threshold'],
  ...['--cluster-from-user', '--cluster-from-pass', '-a', '-u', '--user', '-t', '-X'],
  ...['--sni', '--cacert', '--cacertdir', '--cert', '--key', '--tls-ciphers', '--tls-ciphersuites'],
  '--wait-for-lock',
] as const;

const SWITCHES = [
  ...['--cluster-yes', '--cluster-simulate', '--cluster-replace', '--cluster-copy'],
  ...['--cluster-slave', '--cluster-use-empty-masters', '--cluster-search-multiple-owners'],
  ...['--cluster-fix-with-unreachable-masters', '--cluster-only-masters'],
  ...['--cluster-only-replicas', '--cluster-from-askpass', '--cluster-use-atomic-slot-migration'],
  ...['--askpass', '--tls', '--insecure', '--verbose', '--help', '-x', '-4', '-6'],
] as const;

export type ValuedOption = (typeof VALUED)[number];
export type Switch = (typeof SWITCHES)[number];

const ALIASES = new Map<string, ValuedOption | Switch>([
  ['--pass', '-a'],
  ['--cluster-replica', '--cluster-slave'],
  ['--cluster-primary-id', '--cluster-master-id'],
  ['--cluster-primaries-id', '--cluster-master-id'],
  ['--cluster-only-primaries', '--cluster-only-masters'],
  ['--cluster-use-empty-primaries', '--cluster-use-empty-masters'],
  ['--cluster-fix-with-unreachable-primaries', '--cluster-fix-with-unreachable-masters'],
]);

// redis-cli takes these with --cluster, and does nothing with them.
const IDLE_VALUED = '-h -p -s -n -r -i -d -D --name --show-pushes'.split(' ');
const IDLE_SWITCHES =
  '-c -e -2 -3 --no-auth-warning --raw --no-raw --csv --json --quoted-json --quoted-input --mptcp'.split(
    ' ',
  );

export interface CommandLine {
  readonly subcommand: Subcommand;
  readonly words: readonly string[];
  /** How many words came after the first run of them. redis-cli drops those. */
  readonly droppedWords: number;
  readonly values: ReadonlyMap<ValuedOption, string>;
  readonly switches: ReadonlySet<Switch>;
  /** Each as `ID=WEIGHT`. */
  readonly weights: readonly string[];
  /** rct's own `--map`, each as `ANNOUNCED=REACHABLE`. */
  readonly maps: readonly string[];
}

/** Reads redis-cli's command line, in which any option may stand anywhere. */
export function parseCommandLine(argv: readonly string[]): CommandLine {
  const values = new Map<ValuedOption, string>();
  const switches = new Set<Switch>();
  const [weights, maps]: [string[], string[]] = [[], []];
  const runs: string[][] = [[]];
  for (let at = 0; at < argv.length; at++) {
    const word = argv[at] ?? '';
    if (word === '--') {
      runs.push([...(runs.pop() ?? []), ...argv.slice(at + 1)]);
      break;
    }
    const isNegativeArgument = /^-\d/.test(word) && !/^-[2346]$/.test(word);
    if (!word.startsWith('-') || isNegativeArgument) {
      runs.at(-1)?.push(word);
      continue;
    }
    if (runs.at(-1)?.length) runs.push([]);
    const option = ALIASES.get(word) ?? word;
    const value = (): string => argv[++at] ?? misuse(`${word} needs a value.`);
    if (isAmong(VALUED, option)) values.set(option, value());
    else if (isAmong(SWITCHES, option)) switches.add(option);
    else if (option === '--map') maps.push(value());
    else if (option === '--cluster-weight') {
      do weights.push(value());
      while (/^(?!--)[^=]*=/.test(argv[at + 1] ?? ''));
    } else if (IDLE_VALUED.includes(option)) value();
    else if (!IDLE_SWITCHES.includes(option)) throw unknownOption(word);
    if (option === '--cluster' && values.get(option) === '--help') switches.add('--help');
  }
  const subcommand = switches.has('--help') ? 'help' : (values.get('--cluster') ?? '');
  if (!isSubcommand(subcommand)) {
    misuse(`--cluster takes one of ${listOf(Object.keys(SUBCOMMANDS), Infinity)}.`);
  }
  const [words = [], ...dropped] = runs;
  const droppedWords = dropped.flat().length;
  return { subcommand, words, droppedWords, values, switches, weights, maps };
}

/** A whole number. As in C, what follows its digits is ignored; but no digits at all is an error. */
export function wholeOption(line: CommandLine, option: ValuedOption): number | undefined {
  const text = line.values.get(option);
  return text === undefined ? undefined : readNumber(text, option, (t) => parseInt(t, 10));
}

export function decimalOption(line: CommandLine, option: ValuedOption): number | undefined {
  const text = line.values.get(option);
  return text === undefined ? undefined : readNumber(text, option);
}

/** In milliseconds. */
export function timeOption(
  line: CommandLine,
  option: '-t' | '--cluster-timeout',
): number | undefined {
  const text = line.values.get(option);
  if (text === undefined) return undefined;
  return option === '-t'
    ? (readDuration(text) ?? readNumber(text, option) * 1000)
    : readTime(text, option);
}

/** Milliseconds, unless it has a unit. redis-cli would drop the unit, and take 120s for 120ms. */
export function readTime(text: string, label: string): number {
  return Math.round(readDuration(text) ?? readNumber(text, label, (t) => parseInt(t, 10)));
}

export function readNumber(text: string, label: string, read = parseFloat): number {
  const value = read(text);
  if (value >= 0 && value < 2 ** 31) return value;
  return misuse(
    `${label} needs a number of 0 or more, not ${quoteInput(withoutCredentials(text))}.`,
  );
}

export function misuse(message: string, remedy = 'See: rct --cluster help'): never {
  throw usageError('bad-usage', message, remedy);
}

function unknownOption(word: string): RctError {
  // What is glued to an option may be a password.
  const name = word.startsWith('--') ? word.replace(/[=\s].*/s, '') : word.slice(0, 2);
  const hint = name === word ? '' : ' in that form: its value is a separate word';
  return usageError(
    'bad-usage',
    `${quoteInput(name)} is not an option of rct --cluster${hint}.`,
    'Put -- before arguments that start with a dash. See: rct --cluster help',
  );
}

function isAmong<T extends string>(list: readonly T[], word: string): word is T {
  return (list as readonly string[]).includes(word);
}

function isSubcommand(word: string): word is Subcommand {
  return Object.hasOwn(SUBCOMMANDS, word);
}
