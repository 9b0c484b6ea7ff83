import type { Command } from '../../connection/replies.js';
import type { CommandInfo } from '../../routing/command-table.js';
import type { Client } from '../client/client.js';
import { Failure } from '../nodes/account.js';
import { error } from '../resp/frames.js';

/** One command of a client's, read and ready to be routed. */
export interface Call {
  /** `GET`, or `OBJECT ENCODING`. */
  readonly name: string;
  readonly info: CommandInfo;
  readonly args: readonly Buffer[];
  readonly frame: Buffer;
  readonly keys: readonly Buffer[];
  /** Changes the reply on its way to the client. */
  readonly rewrite?: (reply: Buffer) => Buffer;
}

export type Answer = Buffer | Promise<Buffer>;

export function commandOf(args: readonly Buffer[]): Command {
  return [args[0]?.toString('latin1', 0, 128) ?? '', ...args.slice(1)];
}

export function rewritten({ rewrite }: Pick<Call, 'rewrite'>, reply: Buffer): Buffer {
  return rewrite && reply.length > 0 ? rewrite(reply) : reply;
}

/**
 * Runs a command by itself: after the client's earlier requests have ended, and, if it gives a
 * promise, before its next command is read.
 */
export function runAlone(client: Client, answer: () => Answer): Promise<void> | undefined {
  const { replies } = client;
  const place = replies.reserve();
  const fill = (reply: Buffer): void => replies.fill(place, reply);
  const reply = client.whenIdle()?.then(answer) ?? answer();
  if (Buffer.isBuffer(reply)) {
    fill(reply);
    return;
  }
  return reply.then(fill, (thrown: unknown) => {
    if (!(thrown instanceof Failure)) throw thrown;
    fill(thrown.reply);
    if (thrown.endsConnection) client.end();
  });
}

/** An argument as text. No name or number is this long. */
export function textAt(args: readonly Buffer[], at: number): string {
  return args[at]?.toString('latin1', 0, 128) ?? '';
}

export function integerAt(args: readonly Buffer[], at: number): number | undefined {
  const text = textAt(args, at);
  return /^(0|-?[1-9]\d{0,18})$/.test(text) ? Number(text) : undefined;
}

export const SYNTAX_ERROR = error('ERR syntax error');
export const NOT_AN_INTEGER = error('ERR value is not an integer or out of range');

export function wrongArity(name: string): Buffer {
  const spelled = name.toLowerCase().replace(' ', '|');
  return error(`ERR wrong number of arguments for '${spelled}' command`);
}

export function notSupported(what: string, why: string): Buffer {
  return error(`ERR ${what} is not supported by the proxy: ${why}`);
}

export function crossSlot(what: string): Buffer {
  return error(
    `CROSSSLOT Keys in request don't hash to the same slot. ${what} needs them in one: give them one hash tag, as in {user:1}:name`,
  );
}
