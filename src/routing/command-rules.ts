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
    'Use redis-cli on the one node, or ask every node with the call command.',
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

/** Throws for a command that makes no sense on a shared connection to a node of our choosing. */
export function refuseUnroutable(command: Command, info: CommandInfo | undefined): void {
  const name = commandName(command);
  const remedy = STATEFUL.get(name) ?? STATEFUL.get(wordOf(command[0]));
  if (remedy !== undefined) {
    throw unsupported(
      `${name} needs a connection of its own, but rct shares its connections between commands.`,
      remedy,
    );
  }
  if (isAboutOneServer(name, info)) {
    throw unsupported(
      `${name} is about one server, and would reach only one node of the cluster.`,
      'Use redis-cli on that node, or send it to every node with the call command.',
    );
  }
}

export function isAboutOneServer(name: string, info: CommandInfo | undefined): boolean {
  return ON_ONE_SERVER.has(name) || (info?.flags.has('admin') === true && !QUESTIONS.has(name));
}

export function isRepeatable(command: Command, info: CommandInfo | undefined): boolean {
  return info?.flags.has('readonly') === true || QUESTIONS.has(commandName(command));
}

export function unsupported(message: string, remedy: string): RctError {
  return usageError('unsupported-command', message, remedy);
}
