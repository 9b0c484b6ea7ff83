import { printable, quoteBytes } from '../text/wording.js';
import type { Argument, Command } from './replies.js';

const HAS_SUBCOMMANDS = new Set(
  'ACL CLIENT CLUSTER COMMAND CONFIG FUNCTION LATENCY MEMORY MODULE OBJECT PUBSUB SCRIPT XGROUP XINFO'.split(
    ' ',
  ),
);
const SHOWN_ARGUMENTS = 12;

/** `GET`, or `CLUSTER SETSLOT`. */
export function commandName([name, subcommand]: Command): string {
  const upper = name.toUpperCase();
  const whole = HAS_SUBCOMMANDS.has(upper) && subcommand !== undefined;
  return printable(whole ? `${upper} ${wordOf(subcommand)}` : upper);
}

/** A command on one short line, with its secrets masked. */
export function describeCommand(command: Command): string {
  const secret = secretPositions(command);
  const shown = command.slice(0, SHOWN_ARGUMENTS).map((argument, index) => {
    if (secret.has(index)) return '***';
    const quoted = quoteBytes(
      Buffer.isBuffer(argument) ? argument : Buffer.from(`${argument}`),
      60,
    );
    return /^"[^\s"\\]+"$/.test(quoted) ? quoted.slice(1, -1) : quoted;
  });
  const rest = command.length - shown.length;
  return shown.join(' ') + (rest > 0 ? ` and ${rest} more` : '');
}

/** Servers repeat arguments in their errors, as in "unknown command, with args beginning with". */
export function withoutSecrets(text: string, command: Command): string {
  const secrets = [...secretPositions(command)].map((index) => String(command[index] ?? ''));
  if (secrets.length === 0) return text;
  const masked = text
    .replace(/, with args beginning with:.*/s, '')
    .replace(/[#!][\da-f]{64}/g, '***');
  return secrets
    .filter((secret) => secret !== '')
    .reduce((result, secret) => result.replaceAll(`'${secret}'`, "'***'"), masked);
}

function secretPositions(command: Command): Set<number> {
  const from = (start: number): Set<number> =>
    new Set([...command.keys()].filter((index) => index >= start));
  const after = (pattern: RegExp, distance: number, end = command.length): number[] =>
    command
      .slice(0, end)
      .flatMap((argument, index) => (pattern.test(wordOf(argument)) ? [index + distance] : []));
  switch (commandName(command)) {
    case 'AUTH':
      return from(command.length > 2 ? 2 : 1);
    case 'HELLO':
      return new Set(after(/^AUTH$/, 2));
    case 'MIGRATE':
      return new Set([...after(/^AUTH$/, 1, 12), ...after(/^AUTH2$/, 2, 12)]);
    case 'ACL SETUSER':
      return from(3);
    case 'CONFIG SET':
      return new Set(after(SECRET_SETTING, 1));
    default:
      return new Set();
  }
}

/** The names of the server settings that hold a secret. */
export const SECRET_SETTING = /^(requirepass|masterauth|primaryauth|tls-.*-pass)$/i;

/** An argument as a keyword. Values may be huge, and no keyword is. */
export function wordOf(argument: Argument | undefined = ''): string {
  const text = Buffer.isBuffer(argument) ? argument.toString('latin1', 0, 64) : `${argument}`;
  return text.slice(0, 64).toUpperCase();
}
