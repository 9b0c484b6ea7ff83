import { tryScript } from '../cluster/read-script.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { asList } from '../connection/replies.js';
import type { ServerInfo } from '../topology/server-info.js';

/** What a server counts of the use of each key. OBJECT and RESTORE both call it so. */
export type Measure = 'IDLETIME' | 'FREQ';

/** How much a key is used, as an option of RESTORE. */
export type Usage = readonly [Measure, number];

const USAGE_SCRIPT = `
local amounts = {}
for i = 2, #ARGV do amounts[i - 1] = redis.call('OBJECT', ARGV[1], ARGV[i]) end
return amounts`;

export function measureKeptBy({ evictionPolicy }: ServerInfo): Measure {
  return evictionPolicy.endsWith('-lfu') ? 'FREQ' : 'IDLETIME';
}

export function evictsByUse({ evictionPolicy }: ServerInfo): boolean {
  return /-(lru|lrm|lfu)$/.test(evictionPolicy);
}

/** How much keys were used before rct read them, which counts as a use too. */
export class KeyUsage {
  private readonly known = new WeakMap<Buffer, Usage>();

  /** Without a measure it notes nothing. */
  constructor(
    private readonly connection: NodeConnection,
    private readonly measure?: Measure,
  ) {}

  async note(keys: readonly Buffer[]): Promise<void> {
    const { connection, measure } = this;
    if (!measure || keys.length === 0) return;
    const amounts = asList(
      (await tryScript(connection, USAGE_SCRIPT, [measure, ...keys])) ??
        (await connection.pipeline(keys.map((key) => ['OBJECT', measure, key]))),
    );
    for (const [at, key] of keys.entries()) {
      const amount = amounts[at];
      if (typeof amount === 'number') this.known.set(key, [measure, amount]);
    }
  }

  /** `key` is the very buffer that was noted. */
  of(key: Buffer): Usage | undefined {
    return this.known.get(key);
  }
}
