import type { Link } from '../nodes/link.js';
import type { Script } from '../nodes/scripts.js';

/** One command between MULTI and EXEC: for a node, or for the proxy to answer once EXEC has run. */
export type Queued =
  | { readonly frame: Buffer; readonly rewrite?: (reply: Buffer) => Buffer }
  | { readonly answer: () => Buffer };

/** What a client has queued. Nothing is sent before EXEC, so the whole can follow a redirect. */
export class Transaction {
  readonly queued: Queued[] = [];
  readonly keys: Buffer[] = [];
  readonly scripts: Script[] = [];
  bytes = 0;
  publishes = false;
  /** The reply that EXEC gets, because a command could not be queued. */
  abort?: Buffer;

  constructor(public slot: number | undefined) {}
}

/** The keys that a client watches, and the link of its own on which the node watches them. */
export interface Watch {
  readonly slot: number;
  readonly keys: Buffer[];
  /** Undefined once the node can no longer tell whether they have changed. */
  via: { readonly link: Link; readonly asking: boolean } | undefined;
}
