import type { Argument, Command, Reply } from '../src/connection/replies.js';
import { wrongExpiry, MARK, newMark, type Loss } from './marks.js';
import type { Owners } from './owners.js';

const KEYS_A_TYPE = 300;
const DAY_MS = 86_400_000;
const YEAR_2100 = 4102444800000;

interface Type {
  /** A command that only some servers have. */
  needs?: string;
  /** Each item is unlike those of any other key. */
  write(key: string, items: string[]): Command[];
  read(key: string): Command[];
  /** The first reply is in no order, and so many of its elements belong together. */
  unordered?: number;
}

const pairs = (items: string[], partner: (index: number) => Argument) =>
  items.flatMap((item, index) => [partner(index), item]);

const TYPES: Record<string, Type> = {
  bitmap: {
    write: (key, items) => [
      ['SET', key, Buffer.from(`\0\xff\r\n${items}`, 'latin1')],
      ['SETBIT', key, 999, 1],
    ],
    read: (key) => [['GET', key]],
  },
  hyperloglog: {
    write: (key, items) => [['PFADD', key, ...items]],
    read: (key) => [['GET', key]],
  },
  list: {
    write: (key, items) => [['RPUSH', key, ...items]],
    read: (key) => [['LRANGE', key, 0, -1]],
  },
  set: {
    write: (key, items) => [['SADD', key, ...items]],
    read: (key) => [['SMEMBERS', key]],
    unordered: 1,
  },
  hash: {
    write: (key, items) => [['HSET', key, ...pairs(items, (index) => `f${index}`)]],
    read: (key) => [['HGETALL', key]],
    unordered: 2,
  },
  zset: {
    write: (key, items) => [['ZADD', key, ...pairs(items, (index) => index / 4)]],
    read: (key) => [['ZRANGE', key, 0, -1, 'WITHSCORES']],
  },
  stream: {
    write: (key, items) => [
      ...items.map((item, index): Command => ['XADD', key, `1-${index + 1}`, 'item', item]),
      ['XGROUP', 'CREATE', key, 'readers', '0'],
      ['XREADGROUP', 'GROUP', 'readers', 'one', 'COUNT', 2, 'STREAMS', key, '>'],
    ],
    read: (key) => [
      ['XRANGE', key, '-', '+'],
      ['XPENDING', key, 'readers'],
    ],
  },
  'expiring-fields': {
    needs: 'HPEXPIREAT',
    write: (key, items) => [
      ['HSET', key, ...pairs(items, (index) => `f${index}`)],
      ['HPEXPIREAT', key, YEAR_2100, 'FIELDS', 1, 'f0'],
    ],
    read: (key) => [
      ['HGETALL', key],
      ['HPEXPIRETIME', key, 'FIELDS', 2, 'f0', 'f1'],
    ],
    unordered: 2,
  },
  vectors: {
    needs: 'VADD',
    write: (key, items) =>
      items.slice(0, 3).map((item, n): Command => ['VADD', key, 'VALUES', 2, 1, n, item]),
    read: (key) => [['VRANDMEMBER', key, 9]],
    unordered: 1,
  },
};

const typeOf = (key: string) => TYPES[key.split(':')[0]];

/** Keys of every type, which no client changes. Each has its mark in its name. */
export class TypedKeys {
  private readonly expected = new Map<string, { content: string; expiresAt?: number }>();

  get keys() {
    return [...this.expected.keys()];
  }

  async preload(owners: Owners) {
    const keys: string[] = [];
    for (const [name, { needs }] of Object.entries(TYPES)) {
      const known = needs && ((await owners.anyServer.call('COMMAND', 'INFO', needs)) as Reply[]);
      if (known && known[0] === null) continue;
      keys.push(...Array.from({ length: KEYS_A_TYPE }, () => `${name}:${newMark()}`));
    }
    const expiries = new Map(keys.map((key, n) => [key, n % 3 ? undefined : Date.now() + DAY_MS]));
    // One in a hundred is too large for the compact encodings.
    const sizes = new Map(keys.map((key, n) => [key, n % 100 ? 3 : 600]));
    await owners.write(keys, (key) => {
      const items = Array.from({ length: sizes.get(key)! }, (_, n) => `${key.slice(-6, -1)}/${n}`);
      const at = expiries.get(key);
      return [...typeOf(key).write(key, items), ...(at ? [['PEXPIREAT', key, at] as const] : [])];
    });
    for (const { key, content } of await look(owners, keys)) {
      this.expected.set(key, { content, expiresAt: expiries.get(key) });
    }
  }

  /** Reads every key by content. One that is lost is not expected again. */
  async readBack(owners: Owners) {
    const lost: Loss[] = [];
    for (const { key, content, ttl } of await look(owners, this.keys)) {
      const expected = this.expected.get(key)!;
      const mistimed = wrongExpiry(key, ttl, expected.expiresAt);
      if (ttl === -2) lost.push({ key, mark: key.match(MARK)![0], found: 'nothing' });
      else if (content !== expected.content) lost.push({ key, found: content.slice(0, 200) });
      else if (mistimed) lost.push(mistimed);
      else if (expected.expiresAt) expected.expiresAt = Date.now() + Number(ttl);
    }
    for (const { key } of lost) this.expected.delete(key);
    return lost;
  }
}

async function look(owners: Owners, keys: string[]) {
  const replies = await owners.read(keys, (key) => [['PTTL', key], ...typeOf(key).read(key)]);
  return keys.map((key, index) => {
    const [ttl, first, ...others] = replies[index];
    const { unordered } = typeOf(key);
    const main = unordered && Array.isArray(first) ? sorted(first, unordered) : textOf(first);
    return { key, ttl, content: `${main} ${textOf(others)}` };
  });
}

function sorted(elements: Reply[], together: number) {
  return Array.from({ length: elements.length / together }, (_, index) =>
    textOf(elements.slice(index * together, (index + 1) * together)),
  ).sort();
}

function textOf(reply: Reply): string {
  if (Array.isArray(reply)) return `[${reply.map(textOf)}]`;
  return Buffer.isBuffer(reply) ? reply.toString('latin1') : String(reply);
}
