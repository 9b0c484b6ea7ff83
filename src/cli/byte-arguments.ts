import * as Flags from '@oclif/core/flags';
import type { Command } from '../connection/replies.js';
import { usageError } from '../errors/rct-error.js';

export const escapesFlag = {
  escapes: Flags.boolean({
    summary: 'Read \\xNN, \\n, \\r, \\t, \\" and \\\\ in arguments as bytes',
  }),
};

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\' };

/** The bytes of an argument. Errors do not repeat it, as it may be a secret. */
export function bytesOfArgument(text: string, escapes = false): Buffer {
  // Node has already put this character in the place of any bytes that are not UTF-8.
  if (text.includes('\uFFFD')) {
    throw usageError(
      'bad-usage',
      'An argument has bytes that are not UTF-8, and rct cannot read such bytes from the command line.',
      "Add --escapes and write each of them as \\xNN, as in 'key\\xff'.",
    );
  }
  const bytes = Buffer.from(text);
  if (!escapes) return bytes;
  const unescaped = bytes
    .toString('latin1')
    .replace(/\\(x[\da-fA-F]{2}|.?)/gs, (_, code: string) => {
      const byte =
        code.length === 3 ? String.fromCharCode(parseInt(code.slice(1), 16)) : ESCAPES[code];
      if (byte !== undefined) return byte;
      throw usageError(
        'bad-usage',
        'An argument has a backslash that is not part of a known escape.',
        'With --escapes, write \\xNN for any byte and \\\\ for a backslash.',
      );
    });
  return Buffer.from(unescaped, 'latin1');
}

/** The words after ADDRESS as a command. `example` shows a whole command line. */
export function commandOfWords(
  [name, ...rest]: readonly string[],
  example: string,
  escapes = false,
): Command {
  if (name && !/\s/.test(name))
    return [name, ...rest.map((word) => bytesOfArgument(word, escapes))];
  throw usageError(
    'bad-usage',
    name ? 'The command and its arguments must be separate words.' : 'No command was given.',
    `Write the command after --, with no quotes around it: ${example}`,
  );
}

/** The arguments as typed. oclif's `argv` will not do: it moves equal words next to each other. */
export function argumentsOf(raw: readonly { type: string; input: string }[]): string[] {
  return raw.filter(({ type }) => type === 'arg').map(({ input }) => input);
}
