import type { MoveContext } from './context.js';
import type { EndsWatch } from './ends-watch.js';
import type { LastBurst } from './key-by-key/last-burst.js';

/** What an engine gets for one round of one move. */
export interface EngineContext extends MoveContext {
  readonly watch: EndsWatch;
  readonly lastBurst: LastBurst;
}
