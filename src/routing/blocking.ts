import { wordOf } from '../connection/command-text.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, type Argument, type Command, type Reply } from '../connection/replies.js';
import { unsupported } from './command-rules.js';
import type { CommandInfo } from './command-table.js';
import { streamOptions } from './known-keys.js';
import type { Request } from './request.js';

const WAIT_AT_END = new Set('BLPOP BRPOP BRPOPLPUSH BLMOVE BZPOPMIN BZPOPMAX'.split(' '));
const WAIT_AT_START = new Set(['BLMPOP', 'BZMPOP']);
// A server may round a shorter wait down to 0, which means for ever.
const SHORTEST_WAIT_MS = 10;

export function mayBlock(command: Command, info: CommandInfo | undefined): boolean {
  return !!timeoutOf(command) || (!!info?.flags.has('blocking') && !readsStreams(command));
}

/** How long a command may block, or undefined if it does not. 0 where that is not known. */
export function blockingTime(command: Command, info: CommandInfo | undefined): number | undefined {
  const name = wordOf(command[0]);
  const timeout = timeoutOf(command);
  if (!timeout) return mayBlock(command, info) ? 0 : undefined;
  const milliseconds = parseFloat(wordOf(command[timeout.at])) * timeout.unitMs;
  if (milliseconds === 0) {
    throw unsupported(`${name} with a timeout of 0 could wait for ever.`, 'Give it a timeout.');
  }
  // The server refuses a timeout that is negative or no number, in its own words.
  return milliseconds > 0 ? milliseconds : 0;
}

/** The request with what is left of its timeout. */
export function afterBlocking(request: Request, blockedMs: number): Request {
  if (!request.blockMs) return request;
  const blockMs = timeLeft(request.blockMs, blockedMs);
  return { ...request, command: withTimeLeft(request.command, blockedMs), blockMs };
}

/** The command with what is left of its timeout. One that waits for ever stays as it is. */
export function withTimeLeft(command: Command, blockedMs: number): Command {
  const timeout = timeoutOf(command);
  const wholeMs = timeout ? parseFloat(wordOf(command[timeout.at])) * timeout.unitMs : 0;
  if (!timeout || !(wholeMs > 0)) return command;
  const shortened: [string, ...Argument[]] = [...command];
  shortened[timeout.at] = String(timeLeft(wholeMs, blockedMs) / timeout.unitMs);
  return shortened;
}

function timeLeft(wholeMs: number, blockedMs: number): number {
  return Math.max(SHORTEST_WAIT_MS, Math.ceil(wholeMs - blockedMs));
}

/**
 * To XREAD, `$` is the last message when the command arrives. After a redirect that would skip the
 * messages that came in between, so it is replaced by the ID that it stands for now.
 */
export async function withFixedIds(
  command: Command,
  lastMessageOf: (key: Argument) => Promise<Reply | undefined>,
): Promise<Command> {
  const first = (streamOptions(command).get('STREAMS') ?? command.length) + 1;
  const streams = (command.length - first) / 2;
  if (wordOf(command[0]) !== 'XREAD' || !Number.isInteger(streams)) return command;
  const fixed: [string, ...Argument[]] = [...command];
  const fixing = command.slice(first, first + streams).map(async (key, index) => {
    const at = first + streams + index;
    if (wordOf(command[at]) !== '$') return;
    const reply = await lastMessageOf(key);
    // The user may not ask, or the key is no stream, which XREAD will say itself.
    if (reply === undefined || reply instanceof ReplyError) return;
    if (reply instanceof Error) throw reply;
    const [message] = asList(reply);
    fixed[at] = message === undefined ? '0-0' : asBytes(asList(message)[0]);
  });
  await Promise.all(fixing);
  return fixed;
}

function timeoutOf(command: Command): { at: number; unitMs: number } | undefined {
  const name = wordOf(command[0]);
  if (WAIT_AT_END.has(name)) return { at: command.length - 1, unitMs: 1000 };
  if (WAIT_AT_START.has(name)) return { at: 1, unitMs: 1000 };
  const at = readsStreams(command) ? streamOptions(command).get('BLOCK') : undefined;
  return at === undefined ? undefined : { at: at + 1, unitMs: 1 };
}

function readsStreams([name]: Command): boolean {
  return ['XREAD', 'XREADGROUP'].includes(wordOf(name));
}
