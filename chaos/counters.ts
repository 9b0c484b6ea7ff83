import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '@redis/client';
import { within } from '../src/connection/wait.js';
import { DEFAULT_HOLD_MS } from '../src/proxy/limits.js';
import { runProxy, type RunningProxy } from '../test/support/proxy-command.js';
import { ADMIN, type Access } from './access.js';
import { MARK, newMark, type Loss } from './marks.js';
import type { Owners } from './owners.js';
import type { Random } from './random.js';
import { REFUSALS } from './workload.js';

const CLIENTS = 2;
/** Sent together to one counter, so that a redirect has a chance to reorder them. */
const BURST = 3;
const PAUSE_MS = 25;
const HANG_MS = DEFAULT_HOLD_MS + 10_000;
const REDIRECTS = /^(MOVED|ASK|TRYAGAIN) /;

export const COUNTERS = Array.from({ length: 300 }, (_, n) => `counter:${n}`);

/**
 * An application with no cluster mode, which counts through the proxy. An increment appends its own
 * mark, so that a count also says which write is missing, doubled or out of order.
 */
export class Counters {
  /** Of the last round. A fault is wrong whatever has struck the servers. */
  tally = { acknowledged: 0, errors: [] as string[], faults: [] as string[] };
  private proxy!: RunningProxy;
  /** For each counter, in the order sent. */
  private readonly acknowledged = new Map<string, string[]>();
  /** These may take effect once, even in a later round, or never. */
  private readonly unanswered = new Set<string>();

  /** One proxy lasts as long as the servers, and so sees nodes come and go. */
  async startProxy(address: string, access: Access) {
    const login = ['--user', ADMIN.user, '--password', ADMIN.password];
    this.proxy = await runProxy(address, [...login, ...(access.tls?.flags ?? [])]);
  }

  proxyLog() {
    return this.proxy.stderr();
  }

  async reset(owners: Owners) {
    for (const key of COUNTERS) this.acknowledged.set(key, [newMark()]);
    await owners.write(COUNTERS, (key) => [['SET', key, this.acknowledged.get(key)![0]]]);
  }

  /** Counts until `stop`. */
  async start(random: Random) {
    const tally: Counters['tally'] = (this.tally = { acknowledged: 0, errors: [], faults: [] });
    let [running, paused, pauses] = [true, false, 0];
    const clients = Array.from({ length: CLIENTS }, () => this.newClient());
    const increment = async (client: (typeof clients)[number], key: string) => {
      const [mark, pausesBefore] = [newMark(), pauses];
      this.unanswered.add(mark);
      try {
        await client.append(key, mark);
        if (pauses !== pausesBefore) return;
        this.unanswered.delete(mark);
        this.acknowledged.get(key)!.push(mark);
        tally.acknowledged++;
      } catch (error) {
        const { message } = error as Error;
        // A single server would refuse the same, and a refused write must not count.
        if (REFUSALS.test(message)) this.unanswered.delete(mark);
        else if (REDIRECTS.test(message)) tally.faults.push(`the proxy passed on ${message}`);
        else tally.errors.push(`${key} ${mark}: ${message}`);
      }
    };
    const loops = clients.map(async (client, index) => {
      const own = COUNTERS.filter((_, n) => n % CLIENTS === index);
      for (await client.connect(); running; await sleep(PAUSE_MS)) {
        const key = random.pick(own);
        if (!paused) await Promise.all(Array.from({ length: BURST }, () => increment(client, key)));
      }
    });
    const finish = async () => {
      running = false;
      let hasEnded = false;
      await within(
        HANG_MS,
        Promise.allSettled(loops).then(() => (hasEnded = true)),
      );
      if (!hasEnded) tally.faults.push('a request to the proxy was never answered');
      if (!this.proxy.isRunning()) tally.faults.push('the proxy has ended');
      else if (tally.acknowledged === 0) tally.faults.push('the proxy took no write');
      for (const client of clients) if (client.isOpen) client.destroy();
    };
    let stopped: Promise<void> | undefined;
    return {
      /** Takes no word for the writes under way, and sends none until `action` is done. */
      async without(action: () => Promise<unknown>) {
        [paused, pauses] = [true, pauses + 1];
        await action().finally(() => (paused = false));
      },
      stop: () => (stopped ??= finish()),
    };
  }

  /** Gives the writes that are gone, and adds to `tally.faults` what no failure excuses. */
  async readBack(owners: Owners) {
    const replies = await owners.read(COUNTERS, (key) => [['GET', key]]);
    return COUNTERS.flatMap((key, index): Loss[] => {
      const [value, sent] = [replies[index][0]?.toString(), this.acknowledged.get(key)!];
      const marks: string[] = value?.match(MARK) ?? [];
      const certain = marks.filter((mark) => !this.unanswered.has(mark));
      if (new Set(marks).size < marks.length || certain.some((mark) => !sent.includes(mark))) {
        this.tally.faults.push(`${key} counts more than was sent: ${value}`);
      } else if (`${certain}` !== `${sent.filter((mark) => marks.includes(mark))}`) {
        this.tally.faults.push(`${key} took its writes out of order: ${value}`);
      }
      const gone = sent.filter((mark) => !marks.includes(mark));
      return gone.map((mark) => ({ key, mark, found: value ?? 'nothing' }));
    });
  }

  private newClient() {
    const { host, port } = this.proxy;
    return createClient({
      socket: { host, port, reconnectStrategy: 100 },
      username: ADMIN.user,
      password: ADMIN.password,
      disableOfflineQueue: true,
      // The proxy's own --hold is the deadline.
      commandOptions: { timeout: undefined },
    }).on('error', (error) => this.tally.errors.push(`the connection: ${error.message}`));
  }
}
