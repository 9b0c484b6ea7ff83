import type { Counters } from './counters.js';
import type { Budget } from './limits.js';
import type { Accounts } from './nodes/accounts.js';
import type { Catalog } from './nodes/catalog.js';
import type { LinkContext } from './nodes/link.js';
import type { Scripts } from './nodes/scripts.js';
import type { Replays } from './pubsub/replays.js';
import type { Rewriter } from './rewriter.js';

/** What all the clients of one proxy have in common. */
export interface Shared extends LinkContext {
  readonly accounts: Accounts;
  readonly catalog: Catalog;
  readonly scripts: Scripts;
  readonly replays: Replays;
  readonly budget: Budget;
  readonly counters: Counters;
  readonly fromReplicas: boolean;
  readonly rewriter?: Rewriter;
  readonly onWarning?: (message: string) => void;
}
