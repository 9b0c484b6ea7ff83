import type { NodeLine } from '../../topology/cluster-nodes.js';
import type { Link, Loss, Waiter } from '../nodes/link.js';
import { NO_SLOT, type Node } from '../nodes/nodes.js';
import type { Script } from '../nodes/scripts.js';
import { argumentsOf } from '../resp/request-framer.js';
import type { Ordered } from './order.js';
import type { Place } from './replies.js';

// Under the lowest limit that a server can have on a request, past which it hangs up.
const SHARED_BYTES = 512 * 1024;

/** What sets a request apart from a plain command on one key. */
export interface Traits {
  /** Gets the reply, in place of the client. */
  readonly onReply?: (reply: Buffer, request: Request) => void;
  readonly keys?: readonly Buffer[];
  /** For this primary, or whichever node has since taken its place. */
  readonly shard?: NodeLine;
  readonly needsPrimary?: boolean;
  readonly needsOwnLink?: boolean;
  /** It may block. This gives the request anew, for when it has waited so long already. */
  readonly afterBlocking?: (blockedMs: number) => Buffer;
  /** After a reply that is no error, its link is the caller's to give back or close. */
  readonly keepsLink?: boolean;
  /** It goes on the caller's link or not at all. If that fails, the reply is NOTHING. */
  readonly via?: { readonly link: Link; readonly asking: boolean };
  readonly isScript?: boolean;
  /** Loaded first on a link that has not carried them. */
  readonly scripts?: readonly Script[];
  /** It is a whole transaction, with this many commands between MULTI and EXEC. */
  readonly queued?: number;
}

export const PLAIN: Traits = {};

/** What has come of a reply that is not yet whole. */
export class Arrival {
  pieces: Buffer[] = [];
  /** Those in `pieces` and `inner`. */
  keptBytes = 0;
  bytes = 0;
  /** The replies to MULTI and to what it queued. */
  readonly inner: Buffer[] = [];
  /** Its bytes go straight to the client, or are dropped to be asked for again, or for good. */
  fate: 'kept' | 'streamed' | 'put-off' | 'too-large' = 'kept';

  constructor(
    /** Replies that come first and do not matter, such as that to ASKING. */
    public ignored: number,
    readonly innerCount: number,
  ) {}
}

export interface Carrier {
  take(request: Request, chunk: Buffer, start: number, end: number, isLast: boolean): boolean;
  lose(request: Request, loss: Loss): void;
}

/** What goes to one node and gets one reply. */
export class Request implements Ordered, Waiter {
  number = 0;
  isFence = false;
  atReplica = false;
  readonly isAlone: boolean;
  // Of the try that is under way.
  link: Link | undefined = undefined;
  isBorrowed = false;
  arrival: Arrival | undefined = undefined;
  /** Where ASK has sent it. */
  askAt: Node | undefined = undefined;
  /** Set once the cluster has refused it. */
  trouble: { since: number; tries: number } | undefined = undefined;
  /** The next try goes to the primary, and a script goes without MULTI. */
  isOnOtherWay = false;

  constructor(
    private readonly carrier: Carrier,
    public buffer: Buffer,
    public start: number,
    public end: number,
    readonly slot: number,
    readonly writes: boolean,
    /** In whole milliseconds. */
    readonly arrivedAt: number,
    readonly place: Place | undefined,
    readonly traits: Traits,
  ) {
    this.isAlone = end - start > SHARED_BYTES || traits.needsOwnLink === true;
  }

  get isKeyless(): boolean {
    return this.slot >= NO_SLOT;
  }

  get hasSeveralKeys(): boolean {
    const { keys } = this.traits;
    return keys !== undefined && keys.some((key) => !key.equals(keys[0] ?? key));
  }

  sharesKeyWith(other: Request): boolean {
    if (this.isKeyless) return !this.traits.shard;
    const theirs = other.keys();
    return this.keys().some((key) => theirs.some((their) => their.equals(key)));
  }

  take(chunk: Buffer, start: number, end: number, isLast: boolean): boolean {
    return this.carrier.take(this, chunk, start, end, isLast);
  }

  lose(loss: Loss): void {
    this.carrier.lose(this, loss);
  }

  private keys(): readonly Buffer[] {
    return this.traits.keys ?? argumentsOf(this.buffer.subarray(this.start, this.end)).slice(1, 2);
  }
}
