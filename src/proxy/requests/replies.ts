import type { Socket } from 'node:net';
import { Queue } from '../../collections/queue.js';
import { LIMITS, SMALL_BYTES, type Budget } from '../limits.js';
import { Outbox } from '../outbox.js';
import { NOTHING } from '../resp/frames.js';

/** Where one command's reply stands in the line. */
export class Place {
  buffer: Buffer | undefined = undefined;
  start = 0;
  end = 0;

  constructor(
    public isSilent: boolean,
    /** Its command was read together with the one before it. */
    readonly isInBatch: boolean,
  ) {}
}

/** Writes one client's replies in the order of its commands, and counts the memory that they take. */
export class Replies {
  /** The client has logged in, and so may keep more in memory. */
  isTrusted = false;
  /** Nothing can be written to the client any more. */
  isGone = false;
  /** Bytes that are kept for it and are not yet in line to be written. */
  private keptBytes = 0;
  /** What the socket had not written when we last looked. */
  private backlog = 0;
  private readonly places = new Queue<Place>();
  private last?: Place;
  private isBatchOpen = false;
  private readonly outbox = new Outbox(() => this.onWritten());
  private mode: 'on' | 'off' | 'skip' = 'on';
  /** Pushes that wait for the first reply in the line. */
  private deferred?: Buffer[];

  constructor(
    private readonly socket: Socket,
    private readonly budget: Budget,
    private readonly onRoom: () => void,
  ) {
    this.outbox.writeTo(socket);
  }

  get owed(): number {
    return this.places.length;
  }

  get unreadBytes(): number {
    return this.outbox.bytes + this.backlog;
  }

  /** The client must read before it gets more. */
  get isCongested(): boolean {
    const unread = this.unreadBytes;
    return unread > SMALL_BYTES && (!this.isTrusted || unread > this.budget.unreadAllowance);
  }

  get isOverAllowance(): boolean {
    return this.keptBytes + this.unreadBytes > this.budget.unreadAllowance;
  }

  isOver(limit: number): boolean {
    const bytes = this.keptBytes + this.unreadBytes;
    return bytes > limit || (bytes > SMALL_BYTES && this.budget.replyBytes > LIMITS.allReplyBytes);
  }

  reserve(): Place {
    const place = new Place(this.mode !== 'on', this.isBatchOpen);
    this.isBatchOpen = true;
    if (this.mode === 'skip') this.mode = 'on';
    this.places.push(place);
    return (this.last = place);
  }

  /** The client's next command will not have been read together with its last. */
  endBatch(): void {
    this.isBatchOpen = false;
  }

  /** For CLIENT REPLY, whose own place is the last. */
  setMode(mode: 'on' | 'off' | 'skip'): void {
    if (mode !== 'skip' || this.mode !== 'off') this.mode = mode;
    if (this.last) this.last.isSilent = mode !== 'on';
  }

  add(frame: Buffer): void {
    this.fill(this.reserve(), frame);
  }

  fill(place: Place, buffer: Buffer, start = 0, end = buffer.length): void {
    if (!this.isFirst(place)) {
      place.buffer = buffer;
      place.start = start;
      place.end = end;
      this.keep(end - start);
      return;
    }
    this.write(place, buffer, start, end);
    this.places.shift();
    if (this.deferred) this.releasePushes(this.deferred);
    for (let next = this.places.first; next?.buffer; next = this.places.first) {
      this.keep(next.start - next.end);
      this.write(next, next.buffer, next.start, next.end);
      next.buffer = NOTHING;
      this.places.shift();
    }
    // Writes are most of the proxy's work, so a pipeline gets one, and not one for each shard.
    if (this.places.first?.isInBatch) this.outbox.waitForMore();
    else this.outbox.schedule();
  }

  isFirst(place: Place): boolean {
    return place === this.places.first;
  }

  /** Writes a piece of the first reply in the line. `fill` ends it. */
  stream(place: Place, piece: Buffer): void {
    this.deferPushes();
    this.write(place, piece, 0, piece.length);
    this.outbox.schedule();
  }

  /** No push is written until the first reply in the line has been. */
  deferPushes(): void {
    this.deferred ??= [];
  }

  /** Writes a pub/sub message, which has no place in the line. */
  push(frame: Buffer): void {
    if (this.isGone) return;
    if (!this.deferred) {
      this.outbox.add(frame);
      return;
    }
    this.deferred.push(frame);
    this.keep(frame.length);
  }

  /** Counts bytes that are kept elsewhere for this client. A negative number lets them go. */
  keep(bytes: number): void {
    this.keptBytes += bytes;
    this.budget.replyBytes += bytes;
  }

  onDrain(): void {
    this.outbox.schedule();
    this.onWritten();
  }

  /** Hands the socket all that is left. */
  flush(): void {
    this.outbox.flush(true);
  }

  abandon(): void {
    this.isGone = true;
    this.outbox.clear();
    this.outbox.writeTo(undefined);
    this.budget.replyBytes -= this.backlog;
    this.backlog = 0;
  }

  private write(place: Place, buffer: Buffer, start: number, end: number): void {
    if (!place.isSilent && !this.isGone && end > start) this.outbox.gather(buffer, start, end);
  }

  private releasePushes(frames: readonly Buffer[]): void {
    this.deferred = undefined;
    for (const frame of frames) {
      this.keep(-frame.length);
      this.push(frame);
    }
  }

  private onWritten(): void {
    if (this.isGone) return;
    // Only a socket that needs to drain will say when it has.
    const backlog = this.socket.writableNeedDrain ? this.socket.writableLength : 0;
    this.budget.replyBytes += backlog - this.backlog;
    this.backlog = backlog;
    this.onRoom();
  }
}
