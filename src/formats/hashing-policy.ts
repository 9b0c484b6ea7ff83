import { RE2JS, RE2JSSyntaxException } from 're2js';
import * as z from 'zod/mini';
import { usageError, type RctError } from '../errors/rct-error.js';
import { formatNumber, printable, quoteInput } from '../text/wording.js';
import { readTextFile } from '../files/text-file.js';
import { slotOfBytes } from '../topology/key-slot.js';
import { parseJson } from './json-document.js';
import { bytesAsText, translatePcre, Unsupported } from './pcre.js';

const VERSION = 1;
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

/** One regular expression a line, or the JSON of Redis Enterprise's REST API. */
export function parsePolicy(text: string, path: string): HashingPolicy {
  const [json, at] = [text.replace(NOT_JSON, ''), placesIn(path)];
  return compileAll(JSON_START.test(json) ? rulesInJson(json, at) : rulesInLines(text, at), path);
}

/** The same policy again, as in another process. */
export function compilePolicy(patterns: HashingPolicy['patterns']): HashingPolicy {
  const name = 'The hashing policy';
  return compileAll(
    patterns.map((pattern) => [pattern, placesIn(name)('')]),
    name,
  );
}

function placesIn(path: string): Place {
  return (place) => (reason, remedy) =>
    usageError('bad-policy', `${printable(path)}${place && `, ${place}`}: ${reason}.`, remedy);
}

function compileAll(written: Rules, path: string): HashingPolicy {
  const rules: { pattern: string; expression: RE2JS }[] = [];
  for (const [pattern, bad] of written) {
    if (rules.length === MAX_RULES) {
      throw bad(`a policy has at most ${MAX_RULES} rules`, 'Join some of them with |.');
    }
    rules.push({ pattern, expression: compile(pattern, bad) });
  }
  if (rules.length === 0) {
    throw usageError(
      'bad-policy',
      `${printable(path)} has no rule.`,
      'Write one rule per line, such as (?<tag>.*)',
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
type Place = (place: string) => Complaint;
type Rules = Iterable<readonly [pattern: string, bad: Complaint]>;

const VERSION_LINE = /^(?:#+\s*rct hashing policy,?\s*)?version\s*[:=]?\s*(\d+)\s*(?:#.*)?$/i;

function* rulesInLines(text: string, at: Place): Rules {
  for (const [index, line] of text
    .split('\n')
    .map((one) => one.trim())
    .entries()) {
    const bad = at(`line ${index + 1}`);
    const version = VERSION_LINE.exec(line)?.[1];
    if (version !== undefined) requireVersion(Number(version), bad);
    if (version !== undefined || line === '' || isComment(line)) continue;
    const pattern = withoutNote(line, bad);
    for (const [form, reason, remedy] of WRAPPINGS)
      if (form.test(pattern)) throw bad(reason, remedy);
    yield [pattern, bad];
  }
}

// A rule may begin with [ or { too, as in ["'](?<tag>\w+).
const JSON_START = /^\s*(?:(?:\[\s*)?\{\s*"\w+"\s*:|\[\s*"[^"\]]*(?:<tag>|"\s*[,\]]\s*(?:"|$)))/;

// Lines of comment, and the fences of Markdown.
const NOT_JSON = /^[ \t]*(?:#|\/\/|```).*/gm;

const ruleList = z.array(
  z.union([
    z.string(),
    z.pipe(
      z.object({ regex: z.string() }),
      z.transform(({ regex }) => regex),
    ),
  ]),
);
const version = z.optional(z.coerce.number());
const jsonPolicy = z.union([
  z.pipe(
    ruleList,
    z.transform((rules) => ({ version: undefined, rules })),
  ),
  z.object({ version, rules: ruleList }),
  // A whole database of Redis Enterprise, whose `version` is that of its server.
  z.pipe(
    z.object({ shard_key_regex: ruleList }),
    z.transform(({ shard_key_regex: rules }) => ({ version: undefined, rules })),
  ),
]);

function rulesInJson(text: string, at: Place): Rules {
  const remedy = String.raw`Write a list such as [{"regex": "user:(?<tag>\\d+)"}], with each \ doubled, or each rule alone on a line.`;
  const { data } = jsonPolicy.safeParse(parseJson(text, (reason) => at('')(reason, remedy)));
  if (!data) throw at('')('the JSON is not a list of rules', remedy);
  requireVersion(data.version ?? VERSION, at(''));
  return data.rules.map((pattern, index) => [pattern, at(`rule ${index + 1}`)]);
}

function requireVersion(given: number, bad: Complaint): void {
  if (given === VERSION) return;
  throw bad(
    `the policy is of version ${given}, and this rct reads version ${VERSION}`,
    'Use the release of rct that the file was written for.',
  );
}

// A rule may be for keys that begin with #.
function isComment(line: string): boolean {
  if (/^```\w*$/.test(line)) return true;
  return line.startsWith('#') && (/^#+\s/.test(line) || !line.includes('<tag>'));
}

/** A note follows the tag, outside any [...]. What could as well be part of a key is not guessed. */
function withoutNote(line: string, bad: Complaint): string {
  const start = line.slice(0, 4 * MAX_RULE_LENGTH);
  for (const { 1: sign, index } of start.matchAll(/\\.|\[(?:\\.|[^\]\\])*\]|\s(#+|\/\/)/g)) {
    if (!sign || !line.slice(0, index).includes('<tag>')) continue;
    const rest = line.slice(index + 1 + sign.length);
    if (sign !== '//' && /^(\s|$)/.test(rest)) return line.slice(0, index).trimEnd();
    if (!/^\s*\p{L}/u.test(rest)) continue;
    throw bad(
      `${quoteInput(sign + rest)} could be a comment or a part of the rule, and rct cannot tell which`,
      `Begin a comment with # and a space. In a rule, write \\${sign}.`,
    );
  }
  return line;
}

const ESCAPE_IT = 'If your keys really begin with that character, put it in square brackets.';

/** What gets copied along with a rule. It would be taken for a part of the keys, and match none. */
const WRAPPINGS = [
  [
    /^r?["'`“‘].*["'`”’][,;]?$/,
    'the rule is in quotes',
    `Remove the quotes, and write each \\\\ as \\. ${ESCAPE_IT}`,
  ],
  [
    /^[[{\s]*"regex"\s*:|^\[\s*".*"\s*\]$/,
    'this is JSON',
    'Write each rule alone on a line, without quotes, and each \\\\ as \\.',
  ],
  [/^([-•]|\d+[.)])\s/, 'the rule is an item of a list', `Remove the list's mark. ${ESCAPE_IT}`],
  [
    /^(regex|rule|pattern) ?\d* ?[:=]\s/i,
    'the rule has a label before it',
    `Remove the label. ${ESCAPE_IT}`,
  ],
  [
    /\t/,
    'the rule has a tab in it',
    'Begin a comment with # and a space. To match a tab, write \\t.',
  ],
  [
    /\\\\\{.*\\\\\}|\\\\[dsw][+*{]/i,
    'the backslashes are doubled, as they are in JSON',
    'Write each \\\\ as \\. If your keys really have a backslash there, write \\x5c.',
  ],
] as const;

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
      `${quoteInput(translated.text)} is PCRE syntax for ${translated.construct}, which rct does not support`,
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
      'Write one expression per line, with no quotes and no repeat count above 1,000.',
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
