import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from '@redis/client';
import { onCleanup } from './cleanup.js';
import type { TestCluster } from './cluster.js';
import { eventually } from './eventually.js';
import { tagOf, type Entries } from './keys.js';

export interface WriterOptions {
  /** The slots to write to. The default is all. */
  slots?: Iterable<number>;
  /** Keys are overwritten once this many exist, so that stale copies show too. */
  keys?: number;
  pauseMs?: number;
}

/** Writes through another library's cluster client, and records what was acknowledged. */
export async function startWriter(cluster: TestCluster, options: WriterOptions = {}) {
  const { keys = 2000, pauseMs = 1 } = options;
  const slots = options.slots && [...options.slots];
  const { user: username, password } = cluster.nodes[0].options;
  const client = createCluster({
    RESP: 2,
    rootNodes: cluster.nodes.map(({ address }) => ({ url: `redis://${address}` })),
    defaults: { username, password, disableOfflineQueue: true },
  });
  await client.on('error', () => undefined).connect();

  const acknowledged: Entries = new Map();
  const errors: string[] = [];
  const latenciesMs: number[] = [];
  let running = true;
  const loop = (async () => {
    for (let n = 0; running; n++) {
      const index = n % keys;
      const key = `live:${slots ? tagOf(slots[(index * 7919) % slots.length]) : ''}${index}`;
      const started = performance.now();
      try {
        await client.set(key, `${n}`);
        acknowledged.set(key, `${n}`);
        latenciesMs.push(performance.now() - started);
      } catch (error) {
        // It may or may not have been applied.
        acknowledged.delete(key);
        errors.push(`${error}`);
        await sleep(10);
      }
      if (pauseMs > 0) await sleep(pauseMs);
    }
  })();

  let stopping: Promise<void> | undefined;
  async function stop() {
    running = false;
    // A write to a frozen node would never return by itself.
    stopping ??= Promise.race([loop, sleep(5000, undefined, { ref: false })]).then(() => {
      client.destroy();
      return loop;
    });
    await stopping;
    return { acknowledged, errors, latenciesMs };
  }
  onCleanup(stop);
  await eventually(() => acknowledged.size > 0);
  return { stop, writes: () => latenciesMs.length };
}
