import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, createCluster } from '@redis/client';
import pMap from 'p-map';

const IN_FLIGHT = 500;
const COUNTERS = 200;

function clusterClientOf(addresses: readonly string[]) {
  const client = createCluster({
    RESP: 2,
    rootNodes: addresses.map((address) => ({ url: `redis://${address}` })),
    defaults: { disableOfflineQueue: true },
  });
  // The command that meets an error fails with it too.
  return client.on('error', () => undefined);
}

/** An application that shares no code with rct, and remembers what it was told is written. */
export class DemoClient {
  private client;
  private readonly written = new Map<string, string>();

  constructor(
    private readonly addresses: readonly string[],
    private readonly signal: AbortSignal,
  ) {
    this.client = clusterClientOf(addresses);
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
    // When this library learns of a failover, it fails the reads that wait at the old primary.
    this.close();
    this.client = clusterClientOf(this.addresses);
    await this.client.connect();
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

/** An application that was written for one server. It checks each count that it is given. */
export class DemoCounter {
  private readonly client;
  private counting = true;
  private increments = 0;
  private ended?: Promise<unknown>;

  constructor(address: string) {
    this.client = createClient({ url: `redis://${address}`, socket: { reconnectStrategy: false } });
    this.client.on('error', () => undefined);
  }

  async start(): Promise<void> {
    await this.client.connect();
    this.ended = this.count().catch((error: unknown) => error);
  }

  /** Gives the number of increments, or throws the first error or wrong count. */
  async stop(): Promise<number> {
    this.counting = false;
    const error = await this.ended;
    if (error) throw error;
    return this.increments;
  }

  close(): void {
    if (this.client.isOpen) this.client.destroy();
  }

  private async count(): Promise<void> {
    const keys = Array.from({ length: COUNTERS }, (_, n) => `visits:${n}`);
    let round = 0;
    const expectAll = (counts: unknown[]): void => {
      const wrong = counts.findIndex((found) => Number(found) !== round);
      if (wrong >= 0) throw new Error(`${keys[wrong]} is ${counts[wrong]}, not ${round}.`);
    };
    for (; this.counting; await sleep(50)) {
      round++;
      expectAll(await Promise.all(keys.map((key) => this.client.incr(key))));
      this.increments += keys.length;
    }
    expectAll(await this.client.mGet(keys));
  }
}
