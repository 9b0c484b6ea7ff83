import type { Socket } from 'node:net';
import type { Command } from '../../connection/replies.js';
import { LIMITS } from '../limits.js';
import type { Account } from '../nodes/account.js';
import type { Identity } from '../nodes/greeting.js';
import { NO_SLOT } from '../nodes/nodes.js';
import type { Subscriptions } from '../pubsub/subscriptions.js';
import { Courier, TOO_LARGE, type Owner } from '../requests/courier.js';
import { Replies, type Place } from '../requests/replies.js';
import { Request, type Traits } from '../requests/request.js';
import { codeOf, strings, type Protocol } from '../resp/frames.js';
import type { Shared } from '../shared-state.js';
import type { Transaction, Watch } from './transaction.js';

/** A request, before it is any client's. */
export interface Outgoing {
  readonly frame: Buffer;
  readonly slot: number;
  readonly writes: boolean;
  readonly traits?: Traits;
}

/** A command that any primary can answer. */
export function question(command: Command, traits?: Traits): Outgoing {
  return { frame: strings(command), slot: NO_SLOT, writes: false, traits };
}

/** What one server would know about a connection, and the means to send requests for it. */
export class Client implements Owner {
  readonly replies: Replies;
  readonly courier: Courier;
  readonly connectedAt = performance.now();
  /** When the command that is being handled arrived, in whole milliseconds. */
  activeAt = Math.floor(this.connectedAt);
  identity: Identity | undefined = undefined;
  account: Account | undefined = undefined;
  transaction: Transaction | undefined = undefined;
  watch: Watch | undefined = undefined;
  subscriptions: Subscriptions | undefined = undefined;
  name = '';
  libraryName = '';
  libraryVersion = '';
  /** It takes no more commands. */
  isEnding = false;
  private onIdle?: () => void;

  constructor(
    readonly id: number,
    readonly socket: Socket,
    readonly shared: Shared,
    /** Every client of this process, itself included. */
    readonly peers: ReadonlySet<Client>,
    private readonly onProgress: () => void,
  ) {
    this.replies = new Replies(socket, shared.budget, () => {
      this.courier.run();
      onProgress();
    });
    this.courier = new Courier(this, this.replies, shared);
  }

  get protocol(): Protocol {
    return this.identity?.protocol ?? 2;
  }

  /** In RESP2, a subscriber may send only a few commands. */
  get isOnlySubscriber(): boolean {
    return this.subscriptions !== undefined && this.protocol === 2 && !this.subscriptions.isEmpty;
  }

  /** Undefined logs it out. No request may be under way. */
  become(identity: Identity | undefined): void {
    if (this.account) this.account.clients--;
    this.identity = identity;
    this.account = identity && this.shared.accounts.join(identity);
    this.replies.isTrusted = identity !== undefined;
  }

  /** The reply goes to `place`, or else to `onReply` of the traits. */
  send({ frame, slot, writes, traits = {} }: Outgoing, place?: Place): void {
    const { courier, activeAt } = this;
    courier.submit(
      new Request(courier, frame, 0, frame.length, slot, writes, activeAt, place, traits),
    );
  }

  ask(outgoing: Outgoing): Promise<Buffer> {
    return new Promise((onReply) => {
      this.send({ ...outgoing, traits: { ...outgoing.traits, onReply } });
    });
  }

  /** Sends all, and gives their replies in the same order. Too much to keep turns into errors. */
  gather(all: readonly Outgoing[], onReplies: (replies: Buffer[]) => void): void {
    const replies = new Array<Buffer>(all.length);
    let [owed, keptBytes, isTooLarge] = [all.length, 0, false];
    if (owed === 0) onReplies(replies);
    all.forEach((outgoing, at) => {
      const onReply = (reply: Buffer): void => {
        this.replies.keep(-keptBytes);
        isTooLarge ||= reply === TOO_LARGE || keptBytes + reply.length > LIMITS.replyBytes;
        if (isTooLarge && keptBytes > 0) replies.fill(TOO_LARGE);
        replies[at] = isTooLarge ? TOO_LARGE : reply;
        keptBytes = isTooLarge ? 0 : keptBytes + reply.length;
        if (--owed === 0) onReplies(replies);
        else this.replies.keep(keptBytes);
      };
      this.send({ ...outgoing, traits: { ...outgoing.traits, onReply } });
    });
  }

  /**
   * For a command that the proxy answers itself: asks a node a harmless form of it, and goes on
   * unless the user may not run that.
   */
  ifPermitted(
    probe: readonly Command[],
    answer: () => Buffer | Promise<Buffer>,
  ): Buffer | Promise<Buffer> {
    const judge = (reply: Buffer): Buffer | Promise<Buffer> =>
      codeOf(reply) === 'NOPERM' ? reply : answer();
    const reply = this.account?.recall(probe);
    if (!reply) return answer();
    return Buffer.isBuffer(reply) ? judge(reply) : reply.then(judge);
  }

  /** Undefined if no request of the client's is under way. */
  whenIdle(): Promise<void> | undefined {
    if (this.courier.order.isIdle) return undefined;
    return new Promise((resolve) => (this.onIdle = resolve));
  }

  /** `isSpent` says that the node has already forgotten the keys, as it does on EXEC. */
  unwatch(isSpent = false): void {
    const [link, { account }] = [this.watch?.via?.link, this];
    this.watch = undefined;
    if (!link || link.isClosed) return;
    if (isSpent) account?.giveBack(link);
    else void account?.askAndGiveBack(link, ['UNWATCH']);
  }

  unsubscribeFromAll(): void {
    this.subscriptions?.close();
    this.subscriptions = undefined;
  }

  wake(): void {
    if (this.onIdle && this.courier.order.isIdle) {
      this.onIdle();
      this.onIdle = undefined;
    }
    this.onProgress();
  }

  end(): void {
    this.isEnding = true;
    queueMicrotask(this.onProgress);
  }

  destroy(): void {
    this.end();
    this.replies.abandon();
    this.socket.destroy();
  }
}
