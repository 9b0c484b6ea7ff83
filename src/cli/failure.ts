import { stripVTControlCharacters } from 'node:util';
import { failure, messageOf, RctError, usageError, type ErrorKind } from '../errors/rct-error.js';
import { printable } from '../errors/wording.js';
import { withoutCredentials } from '../topology/address.js';
import { errorColors, labelled, printAside, printJson, wrap } from './output.js';
import { interruptedExitCode } from './signals.js';

const EXIT_CODES = { failed: 1, usage: 2, refused: 3, unreachable: 4 } as const;

export function exitCodeOf(kind: ErrorKind): number {
  return kind === 'interrupted' ? interruptedExitCode() : EXIT_CODES[kind];
}

/** Prints an error with no stack trace, and gives the exit code for it. */
export function reportFailure(thrown: unknown, json: boolean, commandName?: string): number {
  const { kind, code, message, remedy, details } = toRctError(thrown, commandName);
  if (json) printJson({ error: { code, message, remedy }, ...details });
  else {
    const label =
      kind === 'interrupted' ? 'Interrupted:' : kind === 'refused' ? 'Refused:' : 'Error:';
    printAside(labelled(label, printable(message), errorColors.red, process.stderr));
    printAside(`  ${wrap(remedy, 2, process.stderr)}`);
  }
  if (process.env.RCT_DEBUG && thrown instanceof Error) printAside(thrown.stack ?? '');
  return exitCodeOf(kind);
}

export function toRctError(thrown: unknown, commandName?: string): RctError {
  if (thrown instanceof RctError) return thrown;
  if (thrown instanceof Error && thrown.cause instanceof RctError) return thrown.cause;
  if (thrown instanceof Error && 'oclif' in thrown) {
    const help = ['rct', commandName, '--help'].filter(Boolean).join(' ');
    return usageError('bad-usage', tidyParserMessage(thrown.message), `See: ${help}`);
  }
  return failure(
    'internal-error',
    `Unexpected error: ${withoutCredentials(messageOf(thrown))}`,
    'Run rct check to see the state of the cluster. Please report this, with RCT_DEBUG=1 set for a stack trace.',
  );
}

// oclif repeats what was typed, which may be a URL with a password or a misspelt --password=...
function tidyParserMessage(message: string): string {
  const text = stripVTControlCharacters(message)
    .replace(/\n*(See more help with --help|Note: --[^]*)/g, '')
    .replace(/^The following errors? occurred:/, '')
    .replace(/Missing required flag (?=\w)/g, 'Missing the flag --')
    .replace(/^(Nonexistent flags?: )(.*)/s, (_, lead: string, flags: string) => {
      return lead + flags.replace(/=.*?(?=, -|$)/gs, '');
    })
    .replace(/(--password)=\S+/g, '$1')
    .replace(/\s+/g, ' ');
  return `${withoutCredentials(text).trim().replace(/\.$/, '')}.`;
}
