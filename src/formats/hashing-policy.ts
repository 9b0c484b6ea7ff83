import { RE2JS, RE2JSSyntaxException } from 're2js';
import { usageError, type RctError } from '../errors/rct-error.js';
import { formatNumber, printable, quoteInput } from '../errors/wording.js';
import { readTextFile } from '../files/text-file.js';
import { slotOfBytes } from '../topology/key-slot.js';
import { bytesAsText, translatePcre, Unsupported } from './pcre.js';

const MAX_RULES = 32;
const MAX_RULE_LENGTH = 256;
// A match costs up to this many steps for each byte of a key.
const MAX_PROGRAM_SIZE = 10_000;

export interface PolicyMatch {
  /** Counted from 1. */
  readonly rule: number;
  readonly pattern: string;
  readonly tag: Buffer;
  readonly slot: number;
}

/** A custom hashing policy of Redis Enterprise. */
export interface HashingPolicy {
  readonly patterns: readonly string[];
  /** By the first rule that matches at the start of the key. */
  match(key: Buffer): PolicyMatch | undefined;
}

export async function readPolicy(path: string): Promise<HashingPolicy> {
  return parsePolicy(await readTextFile(path, 'the hashing policy'), path);
}

/** One regular expression a line. */
export function parsePolicy(text: string, path: string): HashingPolicy {
  const rules: { pattern: string; expression: RE2JS }[] = [];
  for (const [index, line] of text.split('\n').entries()) {
    const pattern = line.trim();
    if (pattern === '' || isComment(pattern)) continue;
    const bad: Complaint = (reason, remedy) =>
      usageError('bad-policy', `${printable(path)}, line ${index + 1}: ${reason}.`, remedy);
    if (rules.length === MAX_RULES) {
      throw bad(`a policy has at most ${MAX_RULES} rules`, 'Join some of them with |.');
    }
    rules.push({ pattern, expression: compile(pattern, bad) });
  }
  if (rules.length === 0) {
    throw usageError(
      'bad-policy',
      `${printable(path)} has no rule.`,
      'Write one a line, such as (?<tag>.*)',
    );
  }
  return {
    patterns: rules.map(({ pattern }) => pattern),
    match(key) {
      const subject = bytesAsText(key);
      for (const [index, { pattern, expression }] of rules.entries()) {
        const matcher = expression.matcher(subject);
        if (!matcher.lookingAt()) continue;
        // A group that took no part starts and ends at -1, which gives the empty tag.
        const tag = key.subarray(matcher.start('tag'), matcher.end('tag'));
        return { rule: index + 1, pattern, tag, slot: slotOfBytes(tag) };
      }
      return undefined;
    },
  };
}

type Complaint = (reason: string, remedy: string) => RctError;

// A rule may be for keys that begin with #.
function isComment(line: string): boolean {
  return line.startsWith('#') && (/^#+\s/.test(line) || !line.includes('<tag>'));
}

function compile(pattern: string, bad: Complaint): RE2JS {
  const length = Array.from(pattern).length;
  if (length > MAX_RULE_LENGTH) {
    throw bad(
      `the rule has ${formatNumber(length)} characters, and the limit is ${MAX_RULE_LENGTH}`,
      'Split it into several rules.',
    );
  }
  const translated = translatePcre(pattern);
  if (translated instanceof Unsupported) {
    throw bad(
      `${quoteInput(translated.text)} is PCRE syntax for ${translated.construct}, which rct's linear-time engine lacks`,
      'Write the rule without it, or as several rules.',
    );
  }
  let expression: RE2JS;
  try {
    expression = RE2JS.compile(translated);
  } catch (error) {
    if (!(error instanceof RE2JSSyntaxException)) throw error;
    throw bad(
      `${quoteInput(pattern)} is not a regular expression that rct can run: ${printable(error.getDescription())}`,
      'Write one expression a line, with no quotes and no repeat count above 1,000.',
    );
  }
  if (!Object.hasOwn(expression.namedGroups(), 'tag')) {
    throw bad('the rule has no group named tag', 'Mark the part to hash, as in user:(?<tag>\\d+)');
  }
  if (expression.programSize() > MAX_PROGRAM_SIZE) {
    throw bad('the repeat counts make the rule too large', 'Use + or * in place of large counts.');
  }
  return expression;
}
