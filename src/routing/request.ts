import type { Command, Reply } from '../connection/replies.js';
import type { NodeLine } from '../topology/cluster-nodes.js';

/** What goes to one node and gets one reply. */
export interface Request {
  /** For a transaction, EXEC. */
  readonly command: Command;
  /** The slot of its keys. With neither this nor `shard`, any primary will do. */
  readonly slot?: number;
  /** For this primary, or whichever node has since taken its place. */
  readonly shard?: NodeLine;
  /** It changes nothing, so it may be sent again when its reply is lost. */
  readonly repeatable: boolean;
  /** By default, whatever is repeatable and has a slot may go to a replica. */
  readonly replicaWillDo?: boolean;
  /** The commands between MULTI and EXEC. */
  readonly queued?: readonly Command[];
  /** How long the server may hold back the reply. */
  readonly blockMs?: number;
}

/** How one command of the caller's is carried out. */
export interface Routing {
  readonly requests: readonly Request[];
  /** Makes one reply of theirs, none of which is an error. The default takes the first. */
  readonly combine?: (replies: Reply[]) => Reply | Promise<Reply>;
}
