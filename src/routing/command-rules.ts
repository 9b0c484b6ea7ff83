import { commandName, wordOf } from '../connection/command-text.js';
import type { Command } from '../connection/replies.js';
import { usageError, type RctError } from '../errors/rct-error.js';
import type { CommandInfo } from './command-table.js';

function eachOf<T>(names: string, value: T): [string, T][] {
  return names.split(', ').map((name) => [name, value]);
}

// Connections are shared and come and go, so nothing may depend on the state of one.
const STATEFUL = new Map([
  ...eachOf(
    'SUBSCRIBE, PSUBSCRIBE, SSUBSCRIBE, UNSUBSCRIBE, PUNSUBSCRIBE, SUNSUBSCRIBE, MONITOR, SYNC, PSYNC, REPLCONF',
    'Use redis-cli, or a client that gives the stream a connection of its own.',
  ),
  ...eachOf(
    'MULTI, EXEC, DISCARD, WATCH, UNWATCH',
    "Send a script with EVAL, or a whole transaction with the library's transaction().",
  ),
  ...eachOf('SELECT', "Choose the database with --database, or the library's database option."),
  ...eachOf(
    'READONLY, READWRITE, ASKING',
    "Redirects are followed for you. For replicas use --from-replicas, or the library's fromReplicas.",
  ),
  ...eachOf('AUTH, HELLO, RESET, QUIT', 'Give the user and the password when you connect.'),
  ...eachOf(
    'CLIENT, WAIT, WAITAOF, SCRIPT DEBUG',
    'Use redis-cli on the one node, or ask every node: rct call ADDRESS -- COMMAND',
  ),
]);

// They change nothing, though COMMAND does not flag them readonly, and one node's answer is of use.
const QUESTIONS = new Set(
  (
    'PING, ECHO, TIME, INFO, COMMAND, CONFIG GET, ACL WHOAMI, FUNCTION LIST, FUNCTION DUMP, ' +
    'SCRIPT EXISTS, CLUSTER INFO, CLUSTER NODES, CLUSTER SLOTS, CLUSTER SHARDS, CLUSTER KEYSLOT, ' +
    'CLUSTER COUNTKEYSINSLOT, CLUSTER GETKEYSINSLOT'
  ).split(', '),
);

// These act on one server as the admin commands do, without being flagged so.
const ON_ONE_SERVER = new Set([
  'SWAPDB',
  'SFLUSH',
  'TRIMSLOTS',
  'CLUSTER FLUSHSLOT',
  'SCRIPT KILL',
  'FUNCTION KILL',
]);

const WAIT_AT_END = new Set('BLPOP BRPOP BRPOPLPUSH BLMOVE BZPOPMIN BZPOPMAX'.split(' '));
const WAIT_AT_START = new Set(['BLMPOP', 'BZMPOP']);

/** Throws for a command that makes no sense on a shared connection to a node of our choosing. */
export function refuseUnroutable(command: Command, info: CommandInfo | undefined): void {
  const name = commandName(command);
  const remedy = STATEFUL.get(name) ?? STATEFUL.get(wordOf(command[0]));
  if (remedy !== undefined) {
    throw unsupported(`${name} belongs to one connection, and rct shares its connections.`, remedy);
  }
  if (ON_ONE_SERVER.has(name) || (info?.flags.has('admin') && !QUESTIONS.has(name))) {
    throw unsupported(
      `${name} is about one server, and would reach only one node of the cluster.`,
      'Use redis-cli on that node, or send it to every node: rct call ADDRESS -- COMMAND',
    );
  }
}

export function isRepeatable(command: Command, info: CommandInfo | undefined): boolean {
  return info?.flags.has('readonly') === true || QUESTIONS.has(commandName(command));
}

/** How long a command may block, or undefined if it does not. */
export function blockingTime(command: Command, info: CommandInfo | undefined): number | undefined {
  const name = wordOf(command[0]);
  let milliseconds: number;
  if (WAIT_AT_END.has(name)) milliseconds = parseFloat(wordOf(command.at(-1))) * 1000;
  else if (WAIT_AT_START.has(name)) milliseconds = parseFloat(wordOf(command[1])) * 1000;
  else if (name === 'XREAD' || name === 'XREADGROUP') {
    const at = streamOption(command, 'BLOCK');
    if (at === undefined) return undefined;
    milliseconds = parseFloat(wordOf(command[at + 1]));
  } else return info?.flags.has('blocking') ? 0 : undefined;
  if (milliseconds === 0) {
    throw unsupported(`${name} with a timeout of 0 could wait for ever.`, 'Give it a timeout.');
  }
  // The server refuses a timeout that is negative or no number, in its own words.
  return milliseconds > 0 ? milliseconds : 0;
}

export function unsupported(message: string, remedy: string): RctError {
  return usageError('unsupported-command', message, remedy);
}

function streamOption(command: Command, option: string): number | undefined {
  for (let at = 1; at < command.length; at++) {
    const word = wordOf(command[at]);
    if (word === option) return at;
    if (word === 'STREAMS') break;
    if (word === 'GROUP') at += 2;
  }
  return undefined;
}
