import { formatDuration } from '../../text/wording.js';
import { SMALL_BYTES } from '../limits.js';
import type { Account } from '../nodes/account.js';
import type { Link, Loss } from '../nodes/link.js';
import type { Node } from '../nodes/nodes.js';
import { BANG, codeOf, error, isError, MINUS, NOTHING } from '../resp/frames.js';
import type { Shared } from '../shared-state.js';
import { Hold } from './hold.js';
import { release, takePiece, wholeOf } from './intake.js';
import { Order } from './order.js';
import type { Replies } from './replies.js';
import { Arrival, PLAIN, type Carrier, type Request } from './request.js';
import { describeRefusal, mayMeanNoKey, OTHER_WAY, verdictOn, type Refusal } from './verdict.js';
import { writeWithExtras } from './wire.js';

const LARGEST_WINDOW = 512;
/** About this much may be on its way for one client, in each direction. */
const WINDOW_BYTES = 1024 * 1024;
// After a reply that fills the window, so many requests go on a link of the client's own.
const HEAVY_REQUESTS = 8;

const OVERTAKEN = error(
  'ERR the cluster did not serve this command, and a later write to its key may have run, so the proxy did not send it again',
);
export const TOO_LARGE = error(
  'ERR the command has run, but its reply is larger than the proxy can keep in memory',
);

export interface Owner {
  readonly account: Account | undefined;
  readonly watch: object | undefined;
  /** A request has ended. */
  wake(): void;
  /** Takes no more commands, and closes after the replies that are owed. */
  end(): void;
  destroy(): void;
}

/** Takes one client's requests to their nodes, as often as needed, in the turns that Order gives. */
export class Courier implements Carrier {
  readonly order = new Order<Request>();
  /** Of the requests that have not ended. */
  bytes = 0;
  /** The nodes that it has written to, since WAIT last cleared this. */
  written?: Set<Node>;
  /** The client is leaving, so nothing may block for it. */
  isLeaving = false;
  private readonly hold: Hold;
  private timer?: NodeJS.Timeout;
  private isRunning = false;
  private heavyRequests = 0;
  private blocked?: { request: Request; sentAt: number; blockedMs: number };
  private paused?: Link;

  constructor(
    private readonly owner: Owner,
    private readonly replies: Replies,
    private readonly shared: Shared,
  ) {
    this.hold = new Hold(shared.holdMs);
  }

  get hasRoom(): boolean {
    return !this.order.isBackedUp && this.bytes < WINDOW_BYTES;
  }

  get isBlocked(): boolean {
    return this.blocked !== undefined;
  }

  /** Nothing more is answered until the client reads. */
  get waitsForClient(): boolean {
    return this.paused !== undefined || this.replies.isCongested;
  }

  submit(request: Request): void {
    this.bytes += request.end - request.start;
    this.order.add(request);
    this.run();
  }

  /** Sends what may leave. */
  run(): void {
    if (this.paused && this.replies.unreadBytes < WINDOW_BYTES) {
      this.paused.resume();
      this.paused = undefined;
    }
    const { order } = this;
    if (this.isRunning || !order.isBackedUp) return;
    this.isRunning = true;
    while (!this.timer && !this.replies.isCongested) {
      const request = order.next(this.shared.nodes.version);
      if (request) this.send(request);
      else if (order.isStopped) this.resume();
      else break;
    }
    this.isRunning = false;
  }

  /** A blocked command ends as it does when a client leaves a server: it takes nothing more. */
  stopBlocking(): void {
    this.isLeaving = true;
    this.blocked?.request.link?.hangUp();
  }

  take(request: Request, chunk: Buffer, start: number, end: number, isLast: boolean): boolean {
    const first = chunk[start];
    const isUsual = isLast && !request.arrival && first !== MINUS && first !== BANG;
    if (isUsual && end - start < 4096 && !request.atReplica) {
      this.served(request, end - start);
      this.finish(request, chunk, start, end);
      return true;
    }
    const arrival = (request.arrival ??= new Arrival(0, 0));
    if (arrival.ignored > 0) {
      if (isLast) arrival.ignored--;
      return false;
    }
    const isFollowed = this.order.hasWriteAfter(request);
    takePiece(request, arrival, chunk.subarray(start, end), this.replies, isFollowed);
    if (isLast && arrival.inner.length === arrival.innerCount) {
      this.conclude(request, arrival);
      return true;
    }
    if (isLast) {
      arrival.inner.push(wholeOf(arrival));
      arrival.pieces = [];
    } else if (request.isBorrowed && (this.replies.isGone || arrival.fate === 'too-large')) {
      request.link?.close();
      this.finish(request, TOO_LARGE);
    } else if (arrival.fate === 'streamed' && this.replies.unreadBytes >= WINDOW_BYTES) {
      this.paused = request.link;
      this.paused?.pause();
    }
    return false;
  }

  lose(request: Request, { sent, detail, denial }: Loss): void {
    // A command that never reached the node has been held, and not blocked.
    if (this.blocked && !sent) this.blocked.sentAt = performance.now();
    if (denial && !request.atReplica) {
      this.owner.end();
      this.finish(request, denial);
    } else if (request.arrival?.fate === 'streamed' || (this.isBlocked && this.isLeaving)) {
      // Nothing can follow half a reply, or a reply that is left out.
      this.owner.end();
      if (request.arrival?.fate === 'streamed') this.owner.destroy();
      this.finish(request, NOTHING);
    } else if (sent && request.writes) {
      this.shared.counters.unknownOutcomes++;
      const text = `ERR ${detail} after the command was sent, so it may or may not have run`;
      this.finish(request, error(text));
    } else this.refuse(request, { kind: 'node', detail }, undefined);
  }

  private resume(): void {
    const pauseMs = this.hold.takePause();
    if (pauseMs === 0) {
      this.order.resume();
      return;
    }
    const goOn = (): void => {
      this.timer = undefined;
      this.order.resume();
      this.run();
    };
    this.timer = setTimeout(goOn, pauseMs * (0.5 + Math.random() / 2));
  }

  private send(request: Request): void {
    const { traits, slot } = request;
    const { nodes } = this.shared;
    const primary = traits.shard ? nodes.successorOf(traits.shard) : nodes.ownerOf(slot);
    const replica = this.shared.fromReplicas && primary && this.replicaFor(request, primary);
    const node = traits.via?.link.node ?? request.askAt ?? (replica || primary);
    const isAsking = traits.via?.asking ?? request.askAt !== undefined;
    request.atReplica = !!replica;
    request.isFence =
      traits.shard || replica
        ? false
        : isAsking || nodes.servedBy[slot] !== primary || request.hasSeveralKeys;
    this.order.leave(request);
    if (traits.afterBlocking && this.isLeaving) this.owner.end();
    const isUnwanted = traits.afterBlocking
      ? this.isLeaving
      : this.replies.isGone && !request.writes;
    // A primary that had no slots and is gone leaves nothing to ask.
    if (isUnwanted || (traits.shard && !node)) {
      this.finish(request, NOTHING);
      return;
    }
    const link = node && this.linkFor(request, node);
    if (!link) {
      const detail = node ? `${node.name} does not answer` : 'no node serves its slot';
      this.refuse(request, { kind: 'node', detail }, undefined);
      return;
    }
    request.link = link;
    if (request.writes && (!request.isKeyless || traits.shard))
      (this.written ??= new Set()).add(node);
    link.expect(request);
    if (traits === PLAIN && !isAsking) link.write(request.buffer, request.start, request.end);
    else this.sendWithExtras(request, link, isAsking);
  }

  // A replica does not know which keys have left a slot that is moving, and lacks the latest writes.
  private replicaFor(request: Request, primary: Node): Node | undefined {
    if (request.writes || request.isKeyless || request.trouble || request.isOnOtherWay)
      return undefined;
    if (request.traits.needsPrimary || request.hasSeveralKeys) return undefined;
    // EXEC checks only for changes since WATCH, so what is read in between must not be older.
    if (this.order.writesUnderWay > 0 || this.owner.watch) return undefined;
    return this.shared.nodes.readerFor(primary, request.slot);
  }

  private linkFor(request: Request, node: Node): Link | undefined {
    const { via } = request.traits;
    if (via) return via.link.isClosed ? undefined : via.link;
    if (node.awaitedSubscribers > 0) return undefined;
    const { account } = this.owner;
    const isHeavy = this.heavyRequests > 0 && this.order.underWay === 1;
    request.isBorrowed = request.isAlone || isHeavy;
    if (request.isBorrowed) return account?.borrow(node);
    const link = account?.sharedLink(node);
    return link?.isStalled ? undefined : link;
  }

  private sendWithExtras(request: Request, link: Link, isAsking: boolean): void {
    const blockedMs = this.blocked?.blockedMs ?? 0;
    if (request.traits.afterBlocking) {
      this.blocked = { request, sentAt: performance.now(), blockedMs };
      link.isPatient = true;
    }
    const mayUseMulti = this.owner.account?.mayUseMulti === true;
    writeWithExtras(request, link, { isAsking, mayUseMulti, blockedMs });
  }

  private conclude(request: Request, arrival: Arrival): void {
    const { fate, inner, bytes } = arrival;
    const node = request.link?.node;
    if (fate === 'put-off') {
      this.beHeavy();
      this.refuse(request, OTHER_WAY, node);
      return;
    }
    const reply = fate === 'too-large' ? TOO_LARGE : wholeOf(arrival);
    const { account } = this.owner;
    if (account && inner[0] && codeOf(inner[0]) === 'NOPERM') account.mayUseMulti = false;
    const verdict = fate === 'kept' ? verdictOn(request, reply, inner) : reply;
    if (!Buffer.isBuffer(verdict)) {
      this.refuse(request, verdict, node);
      return;
    }
    if (request.atReplica && fate === 'kept' && (isError(verdict) || mayMeanNoKey(verdict))) {
      this.refuse(request, OTHER_WAY, node);
      return;
    }
    // A server hangs up after some errors, such as that for a request past its limits.
    if (request.isAlone && request.isBorrowed && isError(verdict)) request.link?.close();
    this.served(request, bytes);
    this.finish(request, verdict);
  }

  private served(request: Request, bytes: number): void {
    const { order } = this;
    if (request.isFence && !request.askAt) {
      this.shared.nodes.servedBy[request.slot] = request.link?.node;
    }
    if (bytes >= WINDOW_BYTES) {
      this.beHeavy();
      return;
    }
    if (this.heavyRequests > 0 && (bytes > SMALL_BYTES || --this.heavyRequests > 0)) return;
    if (order.window * bytes > WINDOW_BYTES) order.window = Math.floor(WINDOW_BYTES / bytes);
    else if (order.wantsMore && order.window < LARGEST_WINDOW) order.window++;
  }

  private beHeavy(): void {
    this.heavyRequests = HEAVY_REQUESTS;
    this.order.window = 1;
  }

  /** `from` is the node that refused, where one did. */
  private refuse(request: Request, refusal: Refusal, from: Node | undefined): void {
    const { nodes, counters, holdMs } = this.shared;
    const now = performance.now();
    const { blocked } = this;
    if (blocked && request.link) {
      // The client asked for that wait, so it takes nothing from the hold.
      blocked.blockedMs += now - blocked.sentAt;
      if (request.trouble) request.trouble.since += now - blocked.sentAt;
      // A node that unblocks a client may hang up on it next.
      if (refusal.kind === 'node' || this.isLeaving) request.link.close();
    }
    let to: Node | undefined;
    if (refusal.kind !== 'other-way') nodes.servedBy[request.slot] = undefined;
    if (refusal.kind === 'redirect' && from) {
      counters[refusal.redirect.type]++;
      to = nodes.follow(refusal.redirect, from);
    } else if (refusal.kind !== 'other-way') {
      counters.retries++;
      if (from && refusal.kind === 'node') nodes.doubt(from);
      else if (!from) nodes.directory.refreshSoon();
    }
    if (request.traits.via) {
      this.finish(request, NOTHING, 0, 0, false);
      return;
    }
    const isRedirect = refusal.kind === 'redirect';
    const knowsWhere = to !== undefined || request.atReplica;
    if (refusal.kind === 'other-way') request.isOnOtherWay = true;
    else if (!this.hold.allows(request, now, isRedirect, knowsWhere)) {
      counters.holdTimeouts++;
      const text = `ERR the proxy gave up after ${formatDuration(holdMs)}, and the command has not run: ${describeRefusal(refusal, from)}`;
      const reply = error(text);
      this.finish(request, reply, 0, reply.length, false);
      return;
    }
    this.endTry(request, false);
    request.askAt = isRedirect && refusal.redirect.type === 'ask' ? to : undefined;
    this.order.refuse(request);
    this.run();
  }

  private finish(request: Request, reply: Buffer, start = 0, end = reply.length, ran = true): void {
    const { order } = this;
    const overtaken = ran && order.held > 0 ? order.overtakenBy(request) : undefined;
    const isTooEarly = !request.writes && !!overtaken?.length;
    if (request.arrival || request.isBorrowed) {
      this.endTry(request, request.traits.keepsLink === true && ran);
    }
    if (isTooEarly) {
      request.link = request.askAt = undefined;
      order.refuse(request);
    } else {
      order.finish(request);
      this.blocked = undefined;
      for (const earlier of overtaken ?? []) {
        order.drop(earlier);
        this.answer(earlier, OVERTAKEN, 0, OVERTAKEN.length);
      }
      this.answer(request, reply, start, end);
    }
    this.run();
    this.owner.wake();
  }

  private answer(request: Request, reply: Buffer, start: number, end: number): void {
    this.bytes -= request.end - request.start;
    if (request.place) this.replies.fill(request.place, reply, start, end);
    else request.traits.onReply?.(reply.subarray(start, end), request);
  }

  private endTry(request: Request, keepsLink: boolean): void {
    const { link, arrival, isBorrowed } = request;
    if (arrival) release(arrival, this.replies);
    request.arrival = undefined;
    request.isBorrowed = false;
    if (keepsLink) return;
    request.link = undefined;
    if (!link || !isBorrowed) return;
    this.paused = undefined;
    if (this.isBlocked && this.isLeaving) link.close();
    if (!link.isClosed) this.owner.account?.giveBack(link);
  }
}
