import { setImmediate as nextTurn } from 'node:timers/promises';
import { formatDuration } from '../text/wording.js';
import { formatAddress } from '../topology/address.js';
import { Link } from './link.js';
import { ConnectionError, ReplyError, type Breakdown } from './node-errors.js';
import type { ConnectionOptions } from './options.js';
import { asText, type Command, type Reply } from './replies.js';
import { authCommand, type Route } from './socket-options.js';

// The shortest `timeout` that a server can have is a second.
const IDLE_MS = 900;
// Node reads a hang-up, answers it and reports it in separate turns of the event loop.
const TURNS_TO_CLOSE = 6;

export interface ConnectionSetup {
  /** The node that must answer, so that a newcomer at its address gets none of its commands. */
  readonly expectId?: string;
  /** Sent after AUTH on every new socket, such as SELECT or READONLY. */
  readonly commands?: readonly Command[];
  /** Nothing rests on one socket, such as a WATCH, so a new one may replace it between commands. */
  readonly stateless?: boolean;
}

/**
 * An authenticated connection to one node. It dials when it is first used, and again when it is
 * used after a break. A command that met a break fails, and is never sent again.
 */
export class NodeConnection {
  readonly name: string;
  /** The number of sockets opened so far. A change shows that per-connection state was lost. */
  generation = 0;
  private link?: Link;
  private ready = false;
  private opening?: Promise<Link>;
  private closed = false;
  private lastSentAt = 0;

  constructor(
    readonly route: Route,
    private readonly options: ConnectionOptions,
    private readonly setup: ConnectionSetup = {},
  ) {
    this.name = formatAddress(route.address);
  }

  get isOpen(): boolean {
    return this.ready && this.link?.isBroken === false;
  }

  get remoteIp(): string {
    return this.link?.remoteIp ?? '';
  }

  /** Rejects with a ReplyError or a ConnectionError. Calls need not wait for each other. */
  call(...command: Command): Promise<Reply> {
    return this.send(command);
  }

  /** The same as `call`, for a command with too many arguments to spread. */
  send(command: Command): Promise<Reply> {
    const now = performance.now();
    const wasIdle = this.setup.stateless && now - this.lastSentAt > IDLE_MS;
    this.lastSentAt = now;
    if (this.link && this.isOpen && !this.opening && !wasIdle) return this.link.send(command);
    return this.open().then((link) => link.send(command));
  }

  /** Sends all at once. An error reply stands in its command's place; a break rejects. */
  pipeline(commands: readonly Command[]): Promise<(Reply | ReplyError)[]> {
    return Promise.all(commands.map((command) => this.send(command).catch(keepReplyError)));
  }

  /** Sends all at once, waits for every reply, and then throws the first error among them. */
  async batch(commands: readonly Command[]): Promise<Reply[]> {
    const replies = await this.pipeline(commands);
    const error = replies.find((reply) => reply instanceof ReplyError);
    if (error) throw error;
    return replies;
  }

  /** Gives undefined where the server lacks the command, or the user may not run it. */
  async callIfAvailable(...command: Command): Promise<Reply | undefined> {
    const reply = await this.send(command).catch(keepReplyError);
    if (!(reply instanceof ReplyError)) return reply;
    if (reply.unavailable) return undefined;
    throw reply;
  }

  /**
   * Takes over the idle socket of another connection to the same node, which dials again if it is
   * used. This one's setup is not sent there, so the caller answers for the node and its state.
   */
  takeSocketOf(other: NodeConnection): void {
    if (this.link || this.closed || other.opening || !other.isOpen || !other.link?.isIdle) return;
    [this.link, this.ready, this.lastSentAt] = [other.link, true, other.lastSentAt];
    [other.link, other.ready] = [undefined, false];
    this.link.setTimeout(this.options.timeoutMs);
    this.generation++;
  }

  /** Fails the commands in flight. The next one dials again. */
  interrupt(detail: string): void {
    this.link?.close('unreachable', detail);
  }

  close(): void {
    this.closed = true;
    this.link?.close();
  }

  private open(): Promise<Link> {
    this.opening ??= this.reuseOrDial().finally(() => (this.opening = undefined));
    return this.opening;
  }

  /** A server with an idle `timeout` may have hung up while rct was too busy to notice. */
  private async reuseOrDial(): Promise<Link> {
    for (let turn = 0; turn < TURNS_TO_CLOSE && this.isOpen; turn++) await nextTurn();
    return this.link && this.isOpen ? this.link : this.dial();
  }

  private async dial(): Promise<Link> {
    if (this.closed) throw new ConnectionError(this.name, 'unreachable', 'is no longer connected');
    const link = new Link(this.route, this.options);
    [this.link, this.ready] = [link, false];
    const { connectTimeoutMs } = this.options;
    let timer: NodeJS.Timeout | undefined;
    try {
      await link.connect();
      timer = setTimeout(() => {
        link.close('timeout', `did not answer within ${formatDuration(connectTimeoutMs)}`);
      }, connectTimeoutMs);
      await this.greet(link);
    } catch (error) {
      link.close();
      throw this.asGreetingError(error);
    } finally {
      clearTimeout(timer);
    }
    this.ready = true;
    this.generation++;
    return link;
  }

  private async greet(link: Link): Promise<void> {
    const { expectId, commands = [] } = this.setup;
    const auth = authCommand(this.options);
    const [, id] = await Promise.all([
      auth && link.send(auth),
      expectId === undefined ? undefined : link.send(['CLUSTER', 'MYID']),
      ...commands.map((command) => link.send(command)),
    ]);
    if (id !== undefined && asText(id) !== expectId) {
      throw new ConnectionError(this.name, 'replaced', 'is now the address of another node');
    }
  }

  private asGreetingError(error: unknown): unknown {
    // Whatever broke, the caller's own command was never written.
    if (error instanceof ConnectionError) return error.unsent();
    return (error instanceof ReplyError && authenticationError(error)) || error;
  }
}

/** For `.catch`: turns an error reply into a value, and lets a broken connection through. */
export function keepReplyError(error: unknown): ReplyError {
  if (error instanceof ReplyError) return error;
  throw error;
}

/** The error to report, if this reply is about credentials. */
export function authenticationError(error: ReplyError): ConnectionError | undefined {
  const explain = (detail: string, breakdown: Breakdown = 'auth'): ConnectionError =>
    new ConnectionError(error.node, breakdown, detail);
  switch (error.why) {
    case 'no-password':
      return explain('needs a password');
    case 'wrong-password':
      return explain('rejected the user name or the password');
    case 'needless-password':
      return explain('has no password, but one was given', error.why);
    case 'protected-mode':
      return explain('is in protected mode and has no password');
    default:
      return undefined;
  }
}
