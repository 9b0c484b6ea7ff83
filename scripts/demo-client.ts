import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from '@redis/client';
import pMap from 'p-map';

const IN_FLIGHT = 500;

/** An application that shares no code with rct, and remembers what it was told is written. */
export class DemoClient {
  private readonly client;
  private readonly written = new Map<string, string>();

  constructor(
    addresses: readonly string[],
    private readonly signal: AbortSignal,
  ) {
    this.client = createCluster({
      RESP: 2,
      rootNodes: addresses.map((address) => ({ url: `redis://${address}` })),
      defaults: { disableOfflineQueue: true },
    });
    // The command that meets an error fails with it too.
    this.client.on('error', () => undefined);
  }

  async fill(amount: number): Promise<void> {
    await this.client.connect();
    await this.forEach(Array(amount).keys(), (n) => this.set(`user:${n}`, `first ${n}`));
  }

  /** Overwrites old keys and adds new ones until the work ends. Gives the number of writes. */
  async writeDuring(work: () => Promise<void>): Promise<number> {
    let [writes, working] = [0, true];
    const write = async (): Promise<void> => {
      for (; working; writes++) {
        await this.set(`${writes % 2 === 0 ? 'user' : 'order'}:${writes}`, `later ${writes}`);
        await sleep(1);
      }
    };
    const outcomes = await Promise.allSettled([work().finally(() => (working = false)), write()]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    return writes;
  }

  /** Gives the number of keys, or throws at the first that is lost or stale. */
  async readBack(): Promise<number> {
    await this.forEach(this.written, async ([key, value]) => {
      const found = await this.client.get(key);
      if (found !== value) throw new Error(`${key} holds ${found ?? 'nothing'}, not ${value}.`);
    });
    return this.written.size;
  }

  close(): void {
    if (this.client.isOpen) this.client.destroy();
  }

  private async set(key: string, value: string): Promise<void> {
    await this.client.set(key, value);
    this.written.set(key, value);
  }

  private async forEach<T>(items: Iterable<T>, action: (item: T) => Promise<void>): Promise<void> {
    await pMap(items, action, { concurrency: IN_FLIGHT, signal: this.signal });
  }
}
