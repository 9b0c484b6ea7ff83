import { wordOf } from '../connection/command-text.js';
import {
  asList,
  asMap,
  asNumber,
  asText,
  type Command,
  type Reply,
} from '../connection/replies.js';
import { keyCountOf, keywordOf, KNOWN_FINDERS, places, type KeyFinder } from './known-keys.js';

export interface CommandInfo {
  /** `GET`, or `OBJECT ENCODING` where the server describes subcommands. */
  readonly name: string;
  readonly flags: ReadonlySet<string>;
  /** The number of its words. A negative one is the least number. */
  readonly arity: number;
  /** Undefined where only the server can tell, through COMMAND GETKEYS. */
  readonly findKeys?: KeyFinder;
}

/** What the server's COMMAND says: which commands write, and where their keys stand. */
export class CommandTable {
  private readonly byName = new Map<string, CommandInfo>();
  private readonly containers = new Set<string>();

  constructor(reply: Reply) {
    for (const entry of asList(reply)) {
      const name = this.add(asList(entry));
      for (const subcommand of asList(asList(entry)[9] ?? [])) {
        this.containers.add(name);
        this.add(asList(subcommand));
      }
    }
  }

  /** Undefined for a command that the server did not list. */
  infoOf(command: Command): CommandInfo | undefined {
    const info = this.byName.get(command[0]) ?? this.byName.get(command[0].toUpperCase());
    if (!info || !this.containers.has(info.name)) return info;
    return this.byName.get(`${info.name} ${wordOf(command[1])}`) ?? info;
  }

  private add([rawName, arity, rawFlags, first, last, step, , , specs]: Reply[]): string {
    const name = asText(rawName).toUpperCase().replace('|', ' ');
    const flags = new Set(asList(rawFlags).map(asText));
    const findKeys = flags.has('movablekeys')
      ? (finderOfSpecs(asList(specs ?? [])) ?? KNOWN_FINDERS.get(name))
      : finderOfRange(asNumber(first), asNumber(last), asNumber(step));
    this.byName.set(name, { name, flags, arity: asNumber(arity), findKeys });
    return name;
  }
}

function finderOfRange(first: number, last: number, step: number): KeyFinder {
  if (first <= 0) return () => [];
  return (command) => places(command, first, last < 0 ? command.length + last : last, step);
}

// The key specifications of Redis 7 and later: where to begin, and how to go on from there.
function finderOfSpecs(specs: readonly Reply[]): KeyFinder | undefined {
  const finders: KeyFinder[] = [];
  for (const spec of specs.map(asMap)) {
    const begin = beginningOf(asMap(spec.get('begin_search')));
    const find = continuationOf(asMap(spec.get('find_keys')));
    const incomplete = asList(spec.get('flags')).map(asText).includes('incomplete');
    if (!begin || !find || incomplete) return undefined;
    finders.push((command) => {
      const start = begin(command);
      return start > 0 ? find(command, start) : [];
    });
  }
  return finders.length > 0 ? (command) => finders.flatMap((find) => find(command)) : undefined;
}

function beginningOf(search: Map<string, Reply>): ((command: Command) => number) | undefined {
  const [type, spec] = [asText(search.get('type')), asMap(search.get('spec'))];
  if (type === 'index') {
    const index = asNumber(spec.get('index'));
    return () => index;
  }
  if (type !== 'keyword') return undefined;
  const [keyword, from] = [asText(spec.get('keyword')), asNumber(spec.get('startfrom'))];
  if (from < 0) return undefined;
  return (command) =>
    command.findIndex((word, at) => at >= from && keywordOf(word) === keyword) + 1;
}

function continuationOf(
  find: Map<string, Reply>,
): ((command: Command, start: number) => number[]) | undefined {
  const [type, spec] = [asText(find.get('type')), asMap(find.get('spec'))];
  const field = (name: string): number => asNumber(spec.get(name));
  if (type === 'range') {
    const [last, step, share] = [field('lastkey'), field('keystep'), field('limit') || 1];
    return (command, start) => {
      const rest = Math.floor((command.length - start) / share);
      return places(command, start, start + last + (last < 0 ? rest : 0), step);
    };
  }
  if (type !== 'keynum') return undefined;
  const [countAt, firstAt, step] = [field('keynumidx'), field('firstkey'), field('keystep')];
  return (command, start) => {
    const amount = keyCountOf(command[start + countAt]);
    return places(command, start + firstAt, start + firstAt + (amount - 1) * step, step);
  };
}
