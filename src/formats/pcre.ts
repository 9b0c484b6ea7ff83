// Policies are written for PCRE, which matches bytes. They run on RE2, which matches characters.

/** Why a pattern cannot be run: the name of a construct, and the text that shows it. */
export class Unsupported {
  constructor(
    readonly construct: string,
    readonly text: string,
  ) {}
}

// Bytes above ASCII become characters of the private use area. They keep their order there, so
// ranges work, and they have no case, so that (?i) leaves them alone as PCRE does.
const HIGH_BYTES = 0xe000;

/** One character for each byte. */
export function bytesAsText(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replace(/[\x80-\xff]/g, (byte) => characterOf(byte.charCodeAt(0)));
}

function characterOf(byte: number): string {
  return String.fromCharCode(byte < 0x80 ? byte : HIGH_BYTES + byte);
}

type Constructs = readonly (readonly [RegExp, string])[];

const LACKING_ANYWHERE: Constructs = [
  [/^\\[pPX](\{[^}]*\})?/, 'a Unicode property'],
  [/^\\[hHvV]/, 'a class of horizontal or vertical space'],
  [/^\\(c.?|e)/, 'a control character escape'],
  [/^\\o\{?/, 'an octal escape'],
];

const LACKING_IN_CLASS: Constructs = [
  ...LACKING_ANYWHERE,
  [/^\\[1-9]\d*/, 'an octal escape'],
  [/^\\b/, 'a backspace escape'],
  [/^\[:[<>]:\]/, 'a POSIX word boundary'],
];

const LACKING_OUTSIDE: Constructs = [
  ...LACKING_ANYWHERE,
  [/^\(\?[=!]/, 'a lookahead'],
  [/^\(\?<[=!]/, 'a lookbehind'],
  [/^\(\?>/, 'an atomic group'],
  [/^\(\?\|/, 'a branch reset group'],
  [/^\(\?\(/, 'a conditional group'],
  [/^\(\?#/, 'a comment group'],
  [/^\(\?C/, 'a callout'],
  [/^\(\?'/, 'a group name in quotes'],
  [/^(\(\?(R|[+-]?\d+|&|P>)|\\g[<'])/, 'recursion or a subroutine call'],
  [/^(\\[1-9]\d*|\\[gk]|\(\?P=)/, 'a backreference'],
  [/^\(\*[A-Za-z_:]*/, 'a control verb'],
  [/^\(\?[a-zA-Z-]*x/, 'extended mode'],
  [/^\(\?[a-zA-Z-]*J/, 'duplicate group names'],
  [/^([*+?]|\{\d+(,\d*)?\})\+/, 'a possessive quantifier'],
  [/^\\K/, 'a match reset'],
  [/^\\[GZ]/, 'an anchor of its own'],
  [/^\\[RN]/, 'a newline escape'],
  [/^\\C/, 'a code unit escape'],
];

// Quoted text, an escape, a POSIX class, the opening of a class with any literal ], or a character.
const QUOTED_OR_ESCAPE = String.raw`\\Q.*?(?:\\E|$)|\\x\{[\da-fA-F]+\}|\\x[\da-fA-F]{2}|\\.`;
const TOKEN_OUTSIDE = new RegExp(String.raw`^(?:${QUOTED_OR_ESCAPE}|\[\^?\]?|.)`, 's');
const TOKEN_IN_CLASS = new RegExp(String.raw`^(?:${QUOTED_OR_ESCAPE}|\[:\^?\w+:\]|.)`, 's');

/** The pattern for RE2 to run on `bytesAsText` of a key. */
export function translatePcre(pattern: string): string | Unsupported {
  let [rest, translated, inClass] = [bytesAsText(Buffer.from(pattern)), '', false];
  while (rest !== '') {
    for (const [shape, construct] of inClass ? LACKING_IN_CLASS : LACKING_OUTSIDE) {
      const found = shape.exec(rest);
      if (found) return new Unsupported(construct, found[0]);
    }
    const token: string = (inClass ? TOKEN_IN_CLASS : TOKEN_OUTSIDE).exec(rest)?.[0] ?? rest;
    const next = translateToken(token, inClass);
    if (next instanceof Unsupported) return next;
    translated += next;
    inClass = inClass ? token !== ']' : token.startsWith('[');
    rest = rest.slice(token.length);
  }
  return translated;
}

function translateToken(token: string, inClass: boolean): string | Unsupported {
  if (/^\\x./.test(token)) {
    const byte = parseInt(token.replace(/[\\x{}]/g, ''), 16);
    if (byte > 0xff) return new Unsupported('a character that is not a byte', token);
    return byte < 0x80 ? token : characterOf(byte);
  }
  // RE2's \s lacks the vertical tab.
  const space = token === '\\s' ? '[:space:]' : token === '\\S' ? '[:^space:]' : undefined;
  if (space !== undefined) return inClass ? space : `[${space}]`;
  return /^\\[^\0-\x7f]$/.test(token) ? token.slice(1) : token;
}
