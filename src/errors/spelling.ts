import { shellWord } from '../text/wording.js';
import { remedyList, SAME_CLUSTER, type Remedies, type Remedy, type Term } from './remedy.js';

export interface CommandLine {
  /** The whole argument list, from the program's name on. */
  readonly words: readonly string[];
  /** The variable in which to put a password that the caller typed, and that is not repeated. */
  readonly passwordIn?: string;
  /** Flags that a person must add. Such a line does not run as it stands. */
  readonly lacks?: string;
}

/** How one of the ways into rct writes remedies for its caller. */
export interface Spelling {
  /** The address that the caller gave, without credentials. */
  readonly address?: string;
  commandLine(command: string, args: readonly string[]): CommandLine;
  term(term: Term, atSource: boolean): string;
  /** A line for the shell that replays a rescue file. */
  readonly replayLine?: (path: string) => Omit<CommandLine, 'words'> & { readonly text: string };
}

/** Remedies as users get them. */
export interface Worded {
  /** One line a remedy. A command ends its line, quoted for a POSIX shell. */
  readonly remedy: string;
  readonly commands: readonly (readonly string[])[];
}

export function wordRemedies(remedies: Remedies, spelling: Spelling): Worded {
  const lines = remedyList(remedies).map((remedy) => wordOne(remedy, spelling));
  return {
    remedy: lines.map(({ text }) => text).join('\n'),
    commands: lines.flatMap(({ words }) => (words ? [words] : [])),
  };
}

function wordOne(remedy: Remedy, spelling: Spelling): { text: string; words?: readonly string[] } {
  if (typeof remedy === 'string') return { text: remedy };
  if ('terms' in remedy) {
    const names = remedy.terms.map((term) => spelling.term(term, remedy.atSource ?? false));
    return { text: remedy.pieces.map((piece, index) => piece + (names[index] ?? '')).join('') };
  }
  const lead = ({ passwordIn, lacks }: Omit<CommandLine, 'words'>): string => {
    const needs = [passwordIn && `with the password in ${passwordIn}`, lacks && `add ${lacks}`];
    const said = needs.filter(Boolean).join('; ');
    return `${remedy.reason}${said && ` (${said})`}:`;
  };
  if ('rescueFile' in remedy) {
    const line = spelling.replayLine?.(remedy.rescueFile);
    return { text: line ? `${lead(line)} ${line.text}` : `${remedy.reason}.` };
  }
  const args = remedy.args.map((arg) => (arg === SAME_CLUSTER ? spelling.address : arg));
  // The caller's flags and environment hold the cluster's credentials, which a source must not get.
  if (remedy.atSource || !args.every((arg) => arg !== undefined)) {
    const where = remedy.atSource ? ' on the source' : '';
    return { text: `${remedy.reason}: use the ${remedy.command} command${where}.` };
  }
  const line = spelling.commandLine(remedy.command, args);
  const text = `${lead(line)} ${line.words.map(shellWord).join(' ')}`;
  return line.lacks ? { text } : { text, words: line.words };
}

/** rct's own command line, which the library suggests too. The flags go before any `--`. */
export function ownSpelling(address?: string, flags: string[] = [], passwordIn?: string): Spelling {
  return {
    address,
    term: ownTerm,
    commandLine(command, args) {
      const start = ['rct', ...command.split(' ')];
      // A sandbox is named by its folder, and knows how to reach its servers.
      if (start[1] === 'sandbox') return { words: [...start, ...args] };
      const end = args.includes('--') ? args.indexOf('--') : args.length;
      return { words: [...start, ...args.slice(0, end), ...flags, ...args.slice(end)], passwordIn };
    },
  };
}

export type FlagValue = string | boolean | undefined | readonly string[];

export function flagWords(flags: Record<string, FlagValue>): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (value === true) return `--${name}`;
    return value ? [value].flat().flatMap((text) => [`--${name}`, text]) : [];
  });
}

/** For a reader about whose connection nothing is known. */
export const BARE = ownSpelling();

function ownTerm(term: Term, atSource: boolean): string {
  const [flag, variable] = atSource ? ['--from-', 'RCT_FROM_PASSWORD'] : ['--', 'RCT_PASSWORD'];
  switch (term) {
    case 'ways-to-give-password':
      return `${variable}, ${flag}password-file or ${flag}askpass`;
    case 'password-variable':
      return variable;
    case 'password-variables':
      return atSource ? variable : `${variable} and REDISCLI_AUTH`;
    case 'timeouts':
      return '--connect-timeout and --timeout';
    case 'ways-to-settle-conflicts':
      return "--on-conflict skip to keep the cluster's values, or --on-conflict replace";
    default:
      return flag + term;
  }
}
