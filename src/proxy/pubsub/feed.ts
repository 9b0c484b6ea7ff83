import { Queue } from '../../collections/queue.js';
import type { Link, Loss, Waiter } from '../nodes/link.js';
import type { Node } from '../nodes/nodes.js';
import { isError, NOTHING, OK, strings, textOf } from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';

export type Kind = 'channel' | 'pattern' | 'shard';
export const KINDS: readonly Kind[] = ['channel', 'pattern', 'shard'];
const PREFIXES = { channel: '', pattern: 'p', shard: 's' };

export function verbOf(kind: Kind, subscribes: boolean): string {
  return `${PREFIXES[kind]}${subscribes ? '' : 'un'}subscribe`;
}

/** Names are Latin-1 text, so that they can be kept in sets and stay the same bytes. */
export function setsOfNames(): Record<Kind, Set<string>> {
  return { channel: new Set(), pattern: new Set(), shard: new Set() };
}

export interface Listener {
  /** Bytes of a message that is not yet whole. A negative number lets them go. */
  onBytes(bytes: number): void;
  onMessage(from: Node, frame: Buffer, items: Buffer[]): void;
  /** The link is lost, or the node has ended a subscription because its slot moved. */
  onLoss(loss?: Loss): void;
}

interface Awaited {
  readonly verb: string;
  readonly names: Set<string>;
  readonly resolve: (reply: Buffer) => void;
}

/** One client's subscriptions on one node. The link speaks RESP2. */
export class Feed implements Waiter {
  /** What the node has confirmed. */
  readonly names = setsOfNames();
  private readonly awaited = new Queue<Awaited>();
  private pieces: Buffer[] = [];
  private bytes = 0;
  private isRetired = false;

  constructor(
    readonly link: Link,
    private readonly listener: Listener,
  ) {
    link.expect(this);
  }

  get isEmpty(): boolean {
    return this.awaited.length === 0 && KINDS.every((kind) => this.names[kind].size === 0);
  }

  /** OK, the node's error, or NOTHING if the link is lost. */
  change(kind: Kind, subscribes: boolean, names: readonly string[]): Promise<Buffer> {
    if (this.link.isClosed) return Promise.resolve(NOTHING);
    const verb = verbOf(kind, subscribes);
    this.link.isPatient = false;
    this.link.write(strings([verb, ...names.map((name) => Buffer.from(name, 'latin1'))]));
    return new Promise((resolve) => this.awaited.push({ verb, names: new Set(names), resolve }));
  }

  close(): void {
    this.isRetired = true;
    this.link.close();
    this.lose();
  }

  take(chunk: Buffer, start: number, end: number, isLast: boolean): boolean {
    const piece = chunk.subarray(start, end);
    if (!isLast) {
      this.pieces.push(piece);
      this.bytes += piece.length;
      this.listener.onBytes(piece.length);
      return false;
    }
    const frame = this.bytes > 0 ? Buffer.concat([...this.pieces, piece]) : piece;
    this.release();
    this.hear(frame);
    return false;
  }

  lose(loss?: Loss): void {
    this.release();
    for (const { resolve } of this.awaited.takeAll()) resolve(NOTHING);
    if (!this.isRetired) this.listener.onLoss(loss);
  }

  private release(): void {
    const { bytes } = this;
    if (bytes === 0) return;
    [this.pieces, this.bytes] = [[], 0];
    this.listener.onBytes(-bytes);
  }

  private hear(frame: Buffer): void {
    if (isError(frame)) {
      this.settle(frame);
      return;
    }
    const items = elementsOf(frame);
    const verb = textOf(items[0] ?? NOTHING);
    if (verb.endsWith('message')) {
      this.listener.onMessage(this.link.node, frame, items);
      return;
    }
    const name = textOf(items[1] ?? NOTHING);
    for (const kind of KINDS) {
      if (verb === verbOf(kind, true)) this.names[kind].add(name);
      if (verb === verbOf(kind, false)) this.names[kind].delete(name);
    }
    const first = this.awaited.first;
    if (first?.verb === verb && first.names.delete(name)) {
      if (first.names.size === 0) this.settle(OK);
    } else this.listener.onLoss();
  }

  private settle(reply: Buffer): void {
    this.awaited.shift()?.resolve(reply);
    this.link.isPatient = this.awaited.length === 0;
  }
}
