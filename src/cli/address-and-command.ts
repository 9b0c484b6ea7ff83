import { isIP } from 'node:net';
import { exists as isServerCommand } from '@ioredis/commands';
import { usageError } from '../errors/rct-error.js';
import { argumentsOf } from './byte-arguments.js';
import { ADDRESS_HELP, optionalArg } from './flags.js';

export const addressBeforeCommandArg = {
  address: optionalArg(`${ADDRESS_HELP} (default: $RCT_CLUSTER, if the command comes after --)`),
};

/** Splits `[ADDRESS] -- COMMAND...` and `ADDRESS COMMAND...`. No address stands for RCT_CLUSTER. */
export function addressAndCommand(
  argv: readonly string[],
  tokens: Parameters<typeof argumentsOf>[0],
): { address?: string; words: string[] } {
  const all = argumentsOf(tokens);
  const [first = '', ...rest] = all;
  if (!argv.includes('--') && startsWithCommand(first, rest[0])) {
    throw usageError(
      'bad-usage',
      `${first.toUpperCase()} is a command, but it stands in the place of ADDRESS.`,
      'Put an address first. Or set RCT_CLUSTER, and put -- before the command.',
    );
  }
  const afterDashes = argv.includes('--') ? argv.length - argv.indexOf('--') - 1 : 0;
  const hasAddress = all.length > afterDashes || isMisplacedAddress(first);
  return hasAddress ? { address: first, words: rest } : { words: all };
}

// Scripts may say `rct exec -- HOST:PORT GET key`, and must not reach another cluster than that.
function isMisplacedAddress(word: string): boolean {
  if (/\s/.test(word) && !word.includes('://')) return false;
  if (/[:,]/.test(word) || isIP(word) !== 0 || word === 'localhost') return true;
  return !process.env.RCT_CLUSTER && !isServerCommand(word.toLowerCase());
}

// A host may be called `cluster` too. Then a command follows it, and a module's has a dot.
function startsWithCommand(first: string, second = ''): boolean {
  if (!isServerCommand(first.toLowerCase())) return false;
  const isFollowed = isServerCommand(second.toLowerCase()) || second.includes('.');
  return first === first.toUpperCase() || !isFollowed;
}
