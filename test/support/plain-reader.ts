// Reads what servers hold with another client and whole-value commands. It must share no code with
// src/, or a fault there could hide itself.
import { createHash } from 'node:crypto';
import { Redis } from 'ioredis';
import { onCleanup } from './cleanup.js';

export interface Features {
  fieldExpiry: boolean;
  vectors: boolean;
  streamCounters: boolean;
  /** Leaves out the pending entries of a stream whose messages are gone. */
  dropsOrphans?: boolean;
}

export function plainClient({ host, port }: { host: string; port: number }) {
  const client = new Redis({ host, port, protocol: 2, enableAutoPipelining: false });
  // A broken connection also fails the commands.
  client.on('error', () => undefined);
  onCleanup(() => client.disconnect());
  return client;
}

/** What all of these servers can hold. */
export async function commonFeatures(clients: Redis[]): Promise<Features> {
  const allHave = async (name: string) => {
    const replies = await Promise.all(clients.map((each) => each.call('COMMAND', 'INFO', name)));
    return replies.every((reply: any) => reply[0] !== null);
  };
  return {
    fieldExpiry: await allHave('HPEXPIREAT'),
    vectors: await allHave('VADD'),
    streamCounters: await allHave('PEXPIRETIME'),
  };
}

/** Every key of these servers, as values that `eql` can compare. */
export async function readKeyspace(clients: Redis[], features: Features) {
  const keyspace: Record<string, { type: string; expiresAt: number; value: unknown }> = {};
  for (const client of clients) {
    const call: Call = (name, ...args) => client.callBuffer(name, ...args);
    const reading = (await client.keysBuffer('*')).map(async (key) => {
      const type = await client.type(key);
      const [expiresAt, value] = await Promise.all([
        expiryOf(client, key),
        READERS[type](call, key, features),
      ]);
      const name = key.toString('latin1');
      if (name in keyspace) throw new Error(`Two servers hold ${JSON.stringify(name)}.`);
      keyspace[name] = { type, expiresAt, value };
    });
    await Promise.all(reading);
  }
  return keyspace;
}

type Call = (name: string, ...args: (string | number | Buffer)[]) => Promise<any>;

const READERS: Record<string, (call: Call, key: Buffer, has: Features) => Promise<unknown>> = {
  string: async (call, key) => text(await call('GET', key)),
  list: async (call, key) => text(await call('LRANGE', key, 0, -1)),
  set: async (call, key) => text(await call('SMEMBERS', key)).sort(),
  zset: async (call, key) =>
    pairs(await call('ZRANGE', key, 0, -1, 'WITHSCORES')).map(([member, score]) => [
      text(member),
      Number(`${score}`.replace('inf', 'Infinity')) + 0,
    ]),
  async hash(call, key, has) {
    const names: Buffer[] = await call('HKEYS', key);
    const values = await call('HMGET', key, ...names);
    const times = has.fieldExpiry
      ? await call('HPEXPIRETIME', key, 'FIELDS', names.length, ...names)
      : [];
    return names.map((name, at) => JSON.stringify(text([name, values[at], times[at]]))).sort();
  },
  async stream(call, key, has) {
    const stream = record(await call('XINFO', 'STREAM', key, 'FULL', 'COUNT', 0));
    const counters = (from: any, ...names: string[]) =>
      has.streamCounters ? names.map((name) => [name, text(from[name])]) : [];
    const ids = new Set(stream.entries.map(([id]: Buffer[]) => `${id}`));
    const isKept = ([id]: Buffer[]) => !has.dropsOrphans || ids.has(`${id}`);
    return {
      entries: text(stream.entries),
      lastId: text(stream['last-generated-id']),
      counters: counters(stream, 'entries-added', 'max-deleted-entry-id'),
      groups: stream.groups.map(record).map((group: any) => ({
        name: text(group.name),
        lastDelivered: text(group['last-delivered-id']),
        counters: counters(group, 'entries-read'),
        pending: group.pending
          .filter(isKept)
          .map(([id, consumer, , times]: any[]) => text([id, consumer, times])),
        consumers: group.consumers.map((consumer: any) => text(record(consumer).name)),
      })),
    };
  },
  async vectorset(call, key) {
    const info = record(await call('VINFO', key));
    const elements = (await call('VRANDMEMBER', key, info.size)).map(async (name: Buffer) => {
      const vector = (await call('VEMB', key, name)).map((part: Buffer) => Number(`${part}`));
      return JSON.stringify(text([name, vector, await call('VGETATTR', key, name)]));
    });
    return [text(info['quant-type']), (await Promise.all(elements)).sort()];
  },
};

/** Redis 6 gives only the time that is left, so the keys of a test expire on whole minutes. */
async function expiryOf(client: Redis, key: Buffer) {
  return client.pexpiretime(key).catch(async () => {
    const left = await client.pttl(key);
    return left < 0 ? left : Math.round((Date.now() + left) / 60_000) * 60_000;
  });
}

/** Long strings become digests, so that a difference can be read. */
function text(reply: any): any {
  if (Array.isArray(reply)) return reply.map(text);
  if (!Buffer.isBuffer(reply)) return reply;
  if (reply.length <= 100) return reply.toString('latin1');
  return `${reply.length} bytes, ${createHash('sha1').update(reply).digest('hex')}`;
}

function pairs(flat: any[]) {
  return Array.from({ length: flat.length / 2 }, (_, at) => [flat[2 * at], flat[2 * at + 1]]);
}

function record(flat: any[]) {
  return Object.fromEntries(pairs(flat));
}
