import { Composer, isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, Parser } from 'yaml';
import type { CST, ParsedNode, YAMLMap } from 'yaml';
import type { RctError } from '../errors/rct-error.js';
import { formatNumber, quoteInput } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';
import { MAX_DEPTH } from './limits.js';

export type Path = readonly PropertyKey[];

/** Makes the error for a fault on a line. The reason is a sentence. */
export type Complaint = (line: number, reason: string) => RctError;

export interface YamlDocument {
  readonly value: unknown;
  /** The line of the value at this path or, if it is missing, of what should hold it. */
  readonly lineOf: (path: Path) => number;
}

const MAX_TOKENS = 200_000;
/** Counted after aliases are expanded. */
const MAX_VALUES = 50_000;

/**
 * Reads YAML, and so JSON, as people write it: keys in any case, numbers in quotes, and a key with
 * no value as if it were not there. The values of `textKeys` stay text, so that zone 01 is not 1.
 */
export function parseYaml(
  text: string,
  textKeys: readonly string[],
  complain: Complaint,
): YamlDocument {
  const counter = new LineCounter();
  const lineAt = (offset: number): number => Math.max(1, counter.linePos(offset).line);
  const bad = (offset: number, reason: string): RctError => complain(lineAt(offset), reason);
  // Text that was pasted from a web page is indented with no-break spaces.
  const root = compose(text.replaceAll('\u00a0', ' '), counter, bad);
  const reader = new ValueReader(textKeys, bad);
  const value = reader.read(root, []);
  const lineOf = (path: Path): number => {
    const offset = reader.offsets.get(path.join('\n'));
    return offset === undefined && path.length > 0
      ? lineOf(path.slice(0, -1))
      : lineAt(offset ?? 0);
  };
  return { value, lineOf };
}

/** The limits are checked token by token, before a hostile file can cost time or stack. */
function compose(text: string, counter: LineCounter, bad: Complaint): ParsedNode | null {
  const parser = new Parser(counter.addNewLine);
  counter.addNewLine(0);
  const tokens: CST.Token[] = [];
  let seen = 0;
  for (const lexeme of new Lexer().lex(text)) {
    tokens.push(...parser.next(lexeme));
    if (parser.stack.length > MAX_DEPTH + 2) throw bad(parser.offset, TOO_DEEP);
    if (++seen > MAX_TOKENS) {
      throw bad(
        parser.offset,
        `the limit is ${formatNumber(MAX_TOKENS)} words and punctuation marks.`,
      );
    }
  }
  tokens.push(...parser.end());
  const documents = [...new Composer({ uniqueKeys: false }).compose(tokens, true, text.length)];
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) {
    const foreign = /^[ \t]*(```|\/\/|\/\*)/m.exec(text);
    if (foreign) {
      const sign = foreign[1] ?? '';
      throw bad(
        foreign.index,
        `a line cannot start with ${sign}. Remove it, or start a comment with #.`,
      );
    }
    const reason = withoutCredentials(error.message.slice(0, 200));
    throw bad(error.pos[0], `this is not valid YAML or JSON: ${quoteInput(reason)}.`);
  }
  const [first, second] = documents.filter(({ contents }) => !isNothing(contents));
  if (second) throw bad(second.range[0], 'a second document starts here.');
  return first?.contents ?? null;
}

const TOO_DEEP = `the limit is ${MAX_DEPTH} levels of nesting.`;

function isNothing(node: unknown): boolean {
  return node === null || (isScalar(node) && node.value === null);
}

class ValueReader {
  readonly offsets = new Map<string, number>();
  private readonly anchors = new Map<string, ParsedNode>();
  private values = 0;

  constructor(
    private readonly textKeys: readonly string[],
    private readonly bad: Complaint,
  ) {}

  read(node: ParsedNode | null, path: Path, depth = 0): unknown {
    if (node === null) return undefined;
    const [offset] = node.range;
    if (!this.offsets.has(path.join('\n'))) this.offsets.set(path.join('\n'), offset);
    if (depth > MAX_DEPTH) throw this.bad(offset, TOO_DEEP);
    if (++this.values > MAX_VALUES) {
      throw this.bad(
        offset,
        `the limit is ${formatNumber(MAX_VALUES)} values, counted after aliases are expanded.`,
      );
    }
    if (isAlias(node)) {
      const target = this.anchors.get(node.source);
      if (!target) throw this.bad(offset, 'this alias has no anchor before it.');
      return this.read(target, path, depth + 1);
    }
    if (node.anchor !== undefined) this.anchors.set(node.anchor, node);
    if (isMap(node)) return this.readMap(node, path, depth);
    if (isSeq(node)) return node.items.map((item, i) => this.read(item, [...path, i], depth + 1));
    // A tag such as !!pairs puts things in a list that are no nodes.
    if (!isScalar(node) || node.value === null) return undefined;
    const text = node.source.trim();
    if (this.textKeys.includes(String(path.at(-1)))) return text === '' ? undefined : text;
    if (typeof node.value !== 'string') return node.value;
    return /^\d{1,15}(\.\d+)?$/.test(text) ? Number(text) : text;
  }

  private readMap(map: YAMLMap.Parsed, path: Path, depth: number): object {
    const entries = new Map<string, unknown>();
    for (const { key, value } of map.items) {
      if (!isScalar(key)) throw this.bad(map.range[0], 'a key must be a plain word.');
      const name = key.source.trim().toLowerCase();
      if (entries.has(name)) {
        throw this.bad(key.range[0], `${quoteInput(withoutCredentials(name))} is given twice.`);
      }
      this.offsets.set([...path, name].join('\n'), key.range[0]);
      entries.set(name, this.read(value, [...path, name], depth + 1));
    }
    const merged = entries.get('<<');
    const isMerge = typeof merged === 'object' && merged !== null && !Array.isArray(merged);
    if (isMerge) entries.delete('<<');
    return { ...(isMerge && merged), ...Object.fromEntries(entries) };
  }
}
