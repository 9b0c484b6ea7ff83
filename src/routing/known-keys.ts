import { wordOf } from '../connection/command-text.js';
import type { Argument, Command } from '../connection/replies.js';

/** The places of some keys in a command. */
export type KeyFinder = (command: Command) => number[];

export function places(command: Command, first: number, last: number, step: number): number[] {
  const found: number[] = [];
  for (let at = first; at <= last && at < command.length; at += Math.max(1, step)) found.push(at);
  return found;
}

/** A server compares an option's name only up to a zero byte. */
export function keywordOf(argument: Argument | undefined): string {
  return wordOf(argument).split('\0', 1)[0] ?? '';
}

/** A server finds the keys from the digits at the start, and only later refuses the rest. */
export function keyCountOf(argument: Argument | undefined): number {
  return parseInt(wordOf(argument), 10) || 0;
}

/** The place of each word up to STREAMS. As for the server, the last of a kind counts. */
export function streamOptions(command: Command): Map<string, number> {
  const found = new Map<string, number>();
  for (let at = 1; at < command.length && !found.has('STREAMS'); at++) {
    const word = keywordOf(command[at]);
    found.set(word, at);
    if (word === 'GROUP') at += 2;
  }
  return found;
}

const counted: KeyFinder = (command) => places(command, 3, 2 + keyCountOf(command[2]), 1);

const streams: KeyFinder = (command) => {
  const before = streamOptions(command).get('STREAMS') ?? command.length;
  return places(command, before + 1, before + (command.length - before - 1) / 2, 1);
};

const SORT_OPTION_WIDTHS = new Map([
  ['LIMIT', 2],
  ['BY', 1],
  ['GET', 1],
  ['STORE', 1],
]);

const sorted: KeyFinder = (command) => {
  let store: number[] = [];
  for (let at = 2; at < command.length - 1; at++) {
    const word = keywordOf(command[at]);
    if (word === 'STORE') store = [at + 1];
    at += SORT_OPTION_WIDTHS.get(word) ?? 0;
  }
  return [...places(command, 1, 1, 1), ...store];
};

const stored: KeyFinder = (command) => [...places(command, 1, 1, 1), ...counted(command)];

/** Common commands whose keys COMMAND does not place: SORT on every server, the rest on Redis 6. */
export const KNOWN_FINDERS: ReadonlyMap<string, KeyFinder> = new Map([
  ['EVAL', counted],
  ['EVALSHA', counted],
  ['ZUNIONSTORE', stored],
  ['ZINTERSTORE', stored],
  ['XREAD', streams],
  ['XREADGROUP', streams],
  ['SORT', sorted],
  ['SORT_RO', sorted],
]);
