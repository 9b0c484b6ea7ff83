import { Queue } from '../../collections/queue.js';

// One client's commands on a key take effect in the order sent, even when a node refuses one of
// them and it has to be sent again. This is why:
//
// 1. Requests leave in order. Those of one slot that are under way together are on one socket, since
//    nothing leaves after the routes have changed, or follows ASK, until everything before it is back.
// 2. Once a request is refused, nothing more leaves. When all are back, the refused ones go to the
//    front, in their order. So a request can be overtaken only by one that was right behind it.
// 3. A node that refuses a request and serves the next on the same key has changed its mind between
//    the two. Where that is to be expected, the first one is a fence: nothing of its slot follows
//    until it is back. That is so for a request with several keys (TRYAGAIN), one that follows ASK,
//    and one for a node that has not served the slot since it last refused.
// 4. That leaves a node that starts and stops refusing unseen, and a socket that is lost. A read that
//    got ahead is then simply made again. A request that a write got ahead of is not sent again: it
//    fails.

export interface Ordered {
  readonly slot: number;
  readonly writes: boolean;
  /** It needs a socket of its own, so nothing else of the client's may be under way with it. */
  readonly isAlone: boolean;
  /** It has no key to order it by, so it waits for everything that goes to other places. */
  readonly isKeyless: boolean;
  /** Where ASK has sent it. */
  readonly askAt: object | undefined;
  number: number;
  isFence: boolean;
  atReplica: boolean;
  sharesKeyWith(other: this): boolean;
}

const FIRST_WINDOW = 4;

/** Decides when each of one client's requests may leave. It does no I/O, and has no clock. */
export class Order<R extends Ordered> {
  /** How many may be under way. */
  window = FIRST_WINDOW;
  /** The window has held a request back, since the client last had none under way. */
  wantsMore = false;
  underWay = 0;
  writesUnderWay = 0;
  refused: R[] = [];
  private readonly waiting = new Queue<R>();
  private fenced?: Set<number>;
  private fences = 0;
  private atReplicas = 0;
  private isAlone = false;
  private routes = 0;
  private lastSlot = -1;
  private lastWrite = -1;
  private count = 0;

  get isIdle(): boolean {
    return this.underWay === 0 && !this.isBackedUp;
  }

  get isBackedUp(): boolean {
    return this.waiting.length > 0 || this.refused.length > 0;
  }

  /** All are back, and some were refused. `resume` goes on. */
  get isStopped(): boolean {
    return this.underWay === 0 && this.refused.length > 0;
  }

  get held(): number {
    return this.refused.length;
  }

  add(request: R): void {
    request.number = this.count++;
    this.waiting.push(request);
  }

  /** Takes out the request that may leave now. `routes` changes whenever the slot map does. */
  next(routes: number): R | undefined {
    const request = this.waiting.first;
    if (!request || this.refused.length > 0) return undefined;
    if (this.underWay > 0 && !this.mayFollow(request, routes)) return undefined;
    this.routes = routes;
    return this.waiting.shift();
  }

  /** Call it for each request from `next`, with `isFence` and `atReplica` set. */
  leave(request: R): void {
    this.tally(request, 1);
    this.isAlone = request.isAlone;
    this.lastSlot = request.slot;
    if (request.writes) this.lastWrite = Math.max(this.lastWrite, request.number);
    if (request.isFence) (this.fenced ??= new Set()).add(request.slot);
  }

  /** It has not run, or is a read whose reply is lost. */
  refuse(request: R): void {
    this.comeBack(request);
    this.refused.push(request);
  }

  /** For a request that has run or may have, the refused ones that it got ahead of. */
  overtakenBy(request: R): R[] {
    return this.refused.filter(
      (earlier) =>
        earlier.number < request.number &&
        earlier.slot === request.slot &&
        (earlier.writes || request.writes) &&
        earlier.sharesKeyWith(request),
    );
  }

  finish(request: R): void {
    this.comeBack(request);
    if (this.isIdle) this.wantsMore = false;
  }

  /** A refused request that will not be sent again. */
  drop(request: R): void {
    this.refused = this.refused.filter((other) => other !== request);
  }

  resume(): void {
    const lastFirst = this.refused.sort((a, b) => b.number - a.number);
    for (const request of lastFirst) this.waiting.unshift(request);
    this.refused = [];
  }

  hasWriteAfter(request: R): boolean {
    return this.lastWrite > request.number;
  }

  private mayFollow(request: R, routes: number): boolean {
    if (routes !== this.routes || this.isAlone || request.isAlone || request.askAt) return false;
    if (request.isKeyless && request.slot !== this.lastSlot) return false;
    if (request.writes && this.atReplicas > 0) return false;
    if (this.fences > 0 && this.fenced?.has(request.slot)) return false;
    if (this.underWay < this.window) return true;
    this.wantsMore = true;
    return false;
  }

  private comeBack(request: R): void {
    this.tally(request, -1);
    if (request.isFence) this.fenced?.delete(request.slot);
  }

  private tally({ writes, atReplica, isFence }: R, step: 1 | -1): void {
    this.underWay += step;
    if (writes) this.writesUnderWay += step;
    if (atReplica) this.atReplicas += step;
    if (isFence) this.fences += step;
  }
}
