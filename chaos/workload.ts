import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from '@redis/client';
import type { TestNode } from '../test/support/node.js';
import { ADMIN, type Access } from './access.js';
import { wrongExpiry, newMark, type Loss } from './marks.js';
import type { Owners } from './owners.js';
import type { Random } from './random.js';

const WRITERS = 4;
const WRITE_DEADLINE_MS = 500;
export const REFUSALS = /^(NOREPLICAS|MISCONF|OOM)/;
const YEAR_2100 = 4102444800000;
const names = (prefix: string, length: number) =>
  Array.from({ length }, (_, n) => `${prefix}:${n}`);

/** Always there, and written again and again. One in four has an expiry. */
const KEYS = names('key', 6000);
const expiryOf = (key: string) => (Number(key.slice(4)) % 4 === 0 ? YEAR_2100 : undefined);

/** Made, deleted and left to expire, as ordinary traffic does. Nothing is expected of them. */
export const PASSING_KEYS = names('passing', 600);

type Client = Awaited<ReturnType<typeof connect>>;

/** An application: it writes through another library's client, and remembers what was acknowledged. */
export class Workload {
  acknowledgedWrites = 0;
  private readonly acknowledged = new Map<string, string>();
  /** Writes with no answer. Their keys rest until they are read, as they may yet take effect. */
  private readonly unanswered = new Map<string, string>();

  constructor(private readonly access: Access) {}

  get keys() {
    return [...this.acknowledged.keys()];
  }

  /** Writes the keys that are missing. */
  async preload(owners: Owners) {
    const missing = KEYS.filter((key) => !this.acknowledged.has(key));
    for (const key of missing) this.acknowledged.set(key, newMark());
    await owners.write(missing, (key) => [setCommand(key, this.acknowledged.get(key)!)]);
  }

  /** Writes until `stop`. */
  async start(nodes: () => TestNode[], random: Random, withPassingKeys: boolean) {
    let client = await connect(nodes(), this.access);
    let [running, paused, failing] = [true, false, false];
    let round = new AbortController();
    const writer = async () => {
      while (running) {
        const isPassing = withPassingKeys && random.chance(0.3);
        const key = random.pick(isPassing ? PASSING_KEYS : KEYS);
        if (!paused && !this.unanswered.has(key)) {
          const signal = AbortSignal.any([round.signal, AbortSignal.timeout(WRITE_DEADLINE_MS)]);
          const work = isPassing
            ? unlessAborted(touchPassing(client, key, random), signal)
            : this.write(client, key, signal);
          // A node that refuses writes is no reason to dial again.
          await work.catch((error) => ((failing ||= !REFUSALS.test(error?.message)), sleep(20)));
        }
        await sleep(10);
      }
    };
    // This client reads the slot map again only after MOVED, which a dead node never sends.
    const renewer = async () => {
      for (; running; await sleep(200)) {
        if (!failing) continue;
        failing = false;
        const fresh = await connect(nodes(), this.access, 1000).catch(() => undefined);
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
  async readBack(owners: Owners) {
    const lost: Loss[] = [];
    const replies = await owners.read(KEYS, (key) => [
      ['GET', key],
      ['PTTL', key],
    ]);
    KEYS.forEach((key, index) => {
      const [[value, ttl], mark] = [replies[index], this.acknowledged.get(key)!];
      const found = value?.toString();
      const mistimed = wrongExpiry(key, ttl, expiryOf(key));
      if (found === undefined || (found !== mark && found !== this.unanswered.get(key))) {
        lost.push({ key, mark, found: found ?? 'nothing' });
      } else if (mistimed) lost.push(mistimed);
      if (found === undefined) this.acknowledged.delete(key);
      else this.acknowledged.set(key, found);
    });
    this.unanswered.clear();
    return lost;
  }

  private async write(client: Client, key: string, signal: AbortSignal) {
    const value = newMark();
    this.unanswered.set(key, value);
    await unlessAborted(client.sendCommand(key, false, setCommand(key, value)), signal);
    this.unanswered.delete(key);
    this.acknowledged.set(key, value);
    this.acknowledgedWrites++;
  }
}

function setCommand(key: string, value: string): [string, ...string[]] {
  const at = expiryOf(key);
  return ['SET', key, value, ...(at ? ['PX', `${at - Date.now()}`] : [])];
}

function touchPassing(client: Client, key: string, random: Random) {
  const set = ['SET', key, newMark(), 'PX', `${random.between(20, 3000)}`];
  return client.sendCommand(key, false, random.chance(0.3) ? ['DEL', key] : set);
}

async function connect(nodes: TestNode[], access: Access, deadlineMs = 30_000) {
  const socket = { ...access.clientSocket, reconnectStrategy: false as const };
  const client = createCluster({
    RESP: 2,
    rootNodes: nodes.map(({ host, port }) => ({ socket: { ...socket, host, port } })),
    defaults: { username: ADMIN.user, password: ADMIN.password, disableOfflineQueue: true, socket },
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
