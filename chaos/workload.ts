import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from '@redis/client';
import type { TestNode } from '../test/support/node.js';
import type { Random } from './random.js';

const KEYS_AT_START = 10_000;
const KEY_NAMES = 12_000;
const WRITERS = 4;
const WRITE_DEADLINE_MS = 500;

/** Each write has a value of its own, which can be found in a server's append-only file. */
export const VALUE = /<w\d+>/g;

export interface LostWrite {
  key: string;
  acknowledged: string;
  found: string | null;
}

type Client = Awaited<ReturnType<typeof connect>>;

/** An application: it writes through another library's client, and remembers what was acknowledged. */
export class Workload {
  acknowledgedWrites = 0;
  private sent = 0;
  private readonly acknowledged = new Map<string, string>();
  /** Writes with no answer. Their keys rest until they are read, as they may yet take effect. */
  private readonly unanswered = new Map<string, string>();

  async preload(nodes: TestNode[]) {
    const client = await connect(nodes);
    const keys = Array.from({ length: KEYS_AT_START }, (_, n) => `key:${n}`);
    await inGroups(keys, (key) => this.write(client, key)).finally(() => client.destroy());
  }

  /** Writes until `stop`. */
  async start(nodes: () => TestNode[], random: Random) {
    let client = await connect(nodes());
    let [running, paused, failing] = [true, false, false];
    let round = new AbortController();
    const writer = async () => {
      while (running) {
        const key = `key:${random.between(0, KEY_NAMES - 1)}`;
        if (!paused && !this.unanswered.has(key)) {
          const signal = AbortSignal.any([round.signal, AbortSignal.timeout(WRITE_DEADLINE_MS)]);
          await this.write(client, key, signal).catch(() => ((failing = true), sleep(20)));
        }
        await sleep(2);
      }
    };
    // This client reads the slot map again only after MOVED, which a dead node never sends.
    const renewer = async () => {
      for (; running; await sleep(100)) {
        if (!failing) continue;
        failing = false;
        const fresh = await connect(nodes(), 1000).catch(() => undefined);
        if (!fresh) continue;
        const old = client;
        client = fresh;
        setTimeout(() => old.destroy(), WRITE_DEADLINE_MS);
      }
    };
    const loops = Promise.all([renewer(), ...Array.from({ length: WRITERS }, writer)]);
    let stopped: Promise<void> | undefined;
    return {
      /** Gives up on the writes under way, and sends none until `action` is done. */
      async without(action: () => Promise<unknown>) {
        paused = true;
        round.abort();
        round = new AbortController();
        await action().finally(() => (paused = false));
      },
      stop() {
        running = false;
        return (stopped ??= loops.then(() => client.destroy()));
      },
    };
  }

  /** Reads every key. What it finds is the truth for the next round. */
  async readBack(nodes: TestNode[]) {
    const client = await connect(nodes);
    const lost: LostWrite[] = [];
    const keys = new Set([...this.acknowledged.keys(), ...this.unanswered.keys()]);
    await inGroups([...keys], async (key) => {
      const [found, acknowledged] = [await client.get(key), this.acknowledged.get(key)];
      if (acknowledged && found !== acknowledged && found !== this.unanswered.get(key)) {
        lost.push({ key, acknowledged, found });
      }
      if (found === null) this.acknowledged.delete(key);
      else this.acknowledged.set(key, found);
    }).finally(() => client.destroy());
    this.unanswered.clear();
    return lost;
  }

  private async write(client: Client, key: string, signal?: AbortSignal) {
    const value = `<w${this.sent++}>`;
    this.unanswered.set(key, value);
    await unlessAborted(client.set(key, value), signal);
    this.unanswered.delete(key);
    this.acknowledged.set(key, value);
    this.acknowledgedWrites++;
  }
}

export type Writers = Awaited<ReturnType<Workload['start']>>;

async function connect(nodes: TestNode[], deadlineMs = 30_000) {
  const client = createCluster({
    RESP: 2,
    rootNodes: nodes.map(({ address }) => ({ url: `redis://${address}` })),
    defaults: { disableOfflineQueue: true, socket: { reconnectStrategy: false } },
    minimizeConnections: true,
  }).on('error', () => undefined);
  try {
    return await unlessAborted(client.connect(), AbortSignal.timeout(deadlineMs));
  } catch (error) {
    client.destroy();
    throw error;
  }
}

function unlessAborted<T>(work: Promise<T>, signal?: AbortSignal) {
  return new Promise<T>((resolve, reject) => {
    work.then(resolve, reject);
    signal?.addEventListener('abort', () => reject(signal.reason));
  });
}

async function inGroups(keys: string[], work: (key: string) => Promise<unknown>) {
  for (let start = 0; start < keys.length; start += 1000) {
    await Promise.all(keys.slice(start, start + 1000).map(work));
  }
}
