import type { Socket } from 'node:net';
import { Queue } from '../../collections/queue.js';
import { ConnectionError, explainSocketError, ReplyError } from '../../connection/node-errors.js';
import type { ConnectionOptions } from '../../connection/options.js';
import { openSocket } from '../../connection/socket-options.js';
import { isGivenUp } from '../../routing/slot-map.js';
import { Outbox } from '../outbox.js';
import { codeOf, isError, ProtocolError, strings, textOf } from '../resp/frames.js';
import { ReplyFramer } from '../resp/reply-framer.js';
import type { Step } from './greeting.js';
import type { Node, Nodes } from './nodes.js';

/** Time is counted in ticks, so that a pause of the proxy itself is not taken for a node's. */
export const TICK_MS = 250;
const STALL_TICKS = 4;
// Under a second, the shortest `timeout` that a server can have.
const IDLE_TICKS = 3;
const LEAST_PATIENCE_MS = 5000;
const REST_MS = 50;
const KEEP_ALIVE_MS = 15_000;
const PUSH = 0x3e;

export interface Loss {
  /** The request had been written, so the node may have run it. */
  readonly sent: boolean;
  /** A clause that begins with the node's name. */
  readonly detail: string;
  /** The node bars this login, with this error. */
  readonly denial?: Buffer;
}

/** Whoever is owed replies on a link. */
export interface Waiter {
  /** Takes a piece of a reply. True once it is owed no more. */
  take(chunk: Buffer, start: number, end: number, isLast: boolean): boolean;
  lose(loss: Loss): void;
}

export interface LinkContext {
  readonly nodes: Nodes;
  readonly connection: ConnectionOptions;
  readonly holdMs: number;
  readonly links: Set<Link>;
}

/** One socket to one node. It pairs replies with waiters, and never sends anything twice. */
export class Link {
  isClosed = false;
  /** The node may rightly stay silent, as it does to a blocked client or a subscriber. */
  isPatient = false;
  idleTicks = 0;
  /** The scripts that have been loaded through it. */
  scripts = new WeakSet<object>();
  private socket?: Socket;
  private readonly framer = new ReplyFramer();
  private readonly outbox = new Outbox(() => (this.unsent = 0));
  private readonly waiters = new Queue<Waiter>();
  /** How many of the last waiters have not been written yet. */
  private unsent = 0;
  /** Our own commands, whose replies come first. Nothing else is written until they have. */
  private steps: Step[];
  private stepPieces: Buffer[] = [];
  private isGreeted = false;
  private silentTicks = 0;
  private isMidReply = false;
  private isInPush = false;

  constructor(
    readonly node: Node,
    greeting: readonly Step[],
    private readonly context: LinkContext,
    private readonly isShared: boolean,
  ) {
    this.steps = greeting.length > 0 ? [...greeting] : [{ command: ['PING'] }];
    context.links.add(this);
    void this.dial();
  }

  /** What is sent now would probably be lost with the node, and so had better wait. */
  get isStalled(): boolean {
    return this.silentTicks >= STALL_TICKS;
  }

  /** Call it before writing what the waiter is owed replies to. */
  expect(waiter: Waiter): void {
    // The node's idle `timeout` may be closing the socket just now, and a write that crossed the
    // hang-up could not be sent again. So something harmless goes first.
    if (this.idleTicks >= IDLE_TICKS && this.steps.length === 0) {
      this.steps.push({ command: ['PING'] });
      this.outbox.writeTo(undefined);
      this.sendStep();
    }
    this.idleTicks = 0;
    this.waiters.push(waiter);
    this.unsent++;
  }

  write(buffer: Buffer, start = 0, end = buffer.length): void {
    this.outbox.add(buffer, start, end);
  }

  pause(): void {
    this.socket?.pause();
  }

  resume(): void {
    this.socket?.resume();
  }

  /** Leaves as a client does. A reply that is already on its way still arrives. */
  hangUp(): void {
    this.isPatient = false;
    if (this.unsent > 0) this.close();
    else this.socket?.end();
  }

  close(detail = 'is no longer connected', denial?: Buffer): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.context.links.delete(this);
    this.outbox.writeTo(undefined);
    this.socket?.destroy();
    this.loseWaiters(detail, denial);
  }

  tick(): void {
    const { node, context } = this;
    const isOwed = this.waiters.length > 0 || this.steps.length > 0;
    if (node.isGone && (this.isPatient || !isOwed || this.silentTicks > 0)) {
      this.close(node.hasLeft ? 'has left the cluster' : 'was declared failed');
      return;
    }
    if (!isOwed) {
      this.idleTicks++;
      return;
    }
    const mayBeSilent = (this.isPatient && !isGivenUp(node.line)) || this.socket?.isPaused();
    if (this.steps.length === 0 && mayBeSilent) {
      this.silentTicks = 0;
      return;
    }
    const silentMs = this.silentTicks++ * TICK_MS;
    if (this.silentTicks === STALL_TICKS) {
      context.nodes.suspect(node);
      if (this.isShared && this.steps.length > 0) this.loseWaiters('does not answer');
    }
    const patienceMs = node.isFlagged ? STALL_TICKS * TICK_MS : LEAST_PATIENCE_MS;
    // What a replica does not answer, its primary can.
    const limitMs = this.isGreeted
      ? Math.max(node.isPrimary ? context.holdMs : 0, patienceMs)
      : context.connection.connectTimeoutMs;
    if (silentMs >= limitMs) this.close('does not answer');
  }

  private loseWaiters(detail: string, denial?: Buffer): void {
    const waiters = this.waiters.takeAll();
    const sent = waiters.length - this.unsent;
    this.unsent = 0;
    this.outbox.clear();
    this.scripts = new WeakSet();
    waiters.forEach((waiter, at) => {
      waiter.lose({ sent: at < sent, detail: `${this.node.name} ${detail}`, denial });
    });
  }

  private async dial(): Promise<void> {
    const trouble = await whyNotToDial(this.node);
    if (this.isClosed) return;
    if (trouble !== undefined) {
      this.fail(trouble);
      return;
    }
    const { tls } = this.context.connection;
    let cause: unknown;
    const onEnd = (): void => {
      const facts = { tls: tls !== undefined, answered: this.isGreeted };
      this.fail(explainSocketError(cause, facts)[1]);
    };
    const socket = openSocket(this.node.member.route, tls);
    this.socket = socket
      .setNoDelay(true)
      .setKeepAlive(true, KEEP_ALIVE_MS)
      .on('data', (chunk: Buffer) => this.read(chunk))
      .on('drain', () => this.outbox.schedule())
      .on('error', (error) => {
        cause = error;
        onEnd();
      })
      .on('end', onEnd)
      .on('close', onEnd);
    // A password is written only to a node whose certificate has passed.
    socket.once(tls ? 'secureConnect' : 'connect', () => this.sendStep());
  }

  // One at a time, because some servers do not answer a wrong password behind another command.
  private sendStep(): void {
    if (this.steps[0]) this.socket?.write(strings(this.steps[0].command));
  }

  private fail(detail: string): void {
    if (this.isClosed) return;
    if (!this.isGreeted) {
      this.node.restsUntil = performance.now() + REST_MS;
      this.context.nodes.suspect(this.node);
    }
    this.close(detail);
  }

  private read(chunk: Buffer): void {
    this.silentTicks = 0;
    this.node.isSuspect = false;
    try {
      for (let at = 0; at < chunk.length && !this.isClosed;) {
        if (!this.isMidReply) this.isInPush = chunk[at] === PUSH;
        const found = this.framer.scan(chunk, at);
        const end = found < 0 ? chunk.length : found;
        this.isMidReply = found < 0;
        // Nobody has asked for a push: subscribers speak RESP2 to the nodes.
        if (!this.isInPush) this.deliver(chunk, at, end, found >= 0);
        at = end;
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail('does not speak the Redis protocol');
    }
  }

  private deliver(chunk: Buffer, start: number, end: number, isLast: boolean): void {
    if (this.steps.length > 0) {
      this.stepPieces.push(chunk.subarray(start, end));
      if (isLast) this.finishStep(Buffer.concat(this.stepPieces.splice(0)));
      return;
    }
    // It is out of the queue while it runs, because it may close the link or use it again.
    const waiter = this.waiters.length > this.unsent ? this.waiters.shift() : undefined;
    if (!waiter) {
      this.close('sent a reply that nobody asked for');
      return;
    }
    if (!waiter.take(chunk, start, end, isLast) && !this.isClosed) this.waiters.unshift(waiter);
  }

  private finishStep(reply: Buffer): void {
    if (!this.isGreeted && isError(reply) && isPassing(reply)) {
      this.fail(`refused the connection: ${textOf(reply)}`);
      return;
    }
    const denial = this.steps.shift()?.check?.(reply, this.node.name);
    if (denial) {
      this.close('refused the login', denial);
      return;
    }
    this.sendStep();
    if (this.steps.length > 0) return;
    this.isGreeted = true;
    this.outbox.writeTo(this.socket);
  }
}

function isPassing(reply: Buffer): boolean {
  return codeOf(reply) === 'DENIED' || textOf(reply).startsWith('ERR max number of clients');
}

/** A client's own user may be unable to ask a node who it is, so rct's connection does that. */
async function whyNotToDial({ member }: Node): Promise<string | undefined> {
  try {
    if (!member.isConnected) await member.look();
    return member.isConnected ? undefined : 'is no longer in the cluster';
  } catch (error) {
    // The node is there. That it is busy, or refuses rct's own user, is no matter for clients.
    if (error instanceof ReplyError) return undefined;
    if (!(error instanceof ConnectionError)) return 'is no longer in the cluster';
    return error.trouble === 'auth' ? undefined : error.detail;
  }
}
