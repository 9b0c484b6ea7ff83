import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { encodeRequest, RawClient } from './proxy.js';

type Words = (string | number | Buffer)[];
type Address = { host: string; port: number };

const TAGS = ['a', 'b', 'c', 'd'];
const anyKey = fc.oneof(
  fc.constantFrom('k1', 'k2', 'k3', '', '{}x', 'sp ace', 'é\r\n'),
  fc.constantFrom(...TAGS).chain(keyWith),
);
const value = fc.oneof(
  fc.constantFrom('1', '-7', '2.5', '', 'x', '\r\n', '-MOVED 1 127.0.0.1:1\r\n', '*2\r\n$1'),
  fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes)),
  { weight: 1, arbitrary: fc.constantFrom('a', 'b', 'v'.repeat(5000), 'w'.repeat(70_000)) },
);

function keyWith(tag: string) {
  return fc.constantFrom(...['s', 'l', 'h', 'z', 'x'].map((name) => `{${tag}}${name}`));
}

/** K stands for a key, V for a value and N for a small number. */
function commands(patterns: string[], key: fc.Arbitrary<string>): fc.Arbitrary<Words> {
  const holes: Record<string, fc.Arbitrary<Words[number]>> = {
    K: key,
    V: value,
    N: fc.integer({ min: -2, max: 4 }),
  };
  const wordOf = (word: string) => holes[word] ?? fc.constant(word.replaceAll('_', ' '));
  return fc.constantFrom(...patterns).chain((text) => fc.tuple(...text.split(' ').map(wordOf)));
}

const ONE_KEY = (
  'SET K V|set K V NX|GET K|gEt K|APPEND K V|INCR K|INCRBYFLOAT K 0.5|STRLEN K|GETRANGE K N N|TYPE K|' +
  'RPUSH K V V|LPOP K|LRANGE K 0 -1|HSET K f V|HGETALL K|HMGET K f g|SADD K 1 2|SMEMBERS K|' +
  'ZADD K N V|ZRANGE K 0 -1 WITHSCORES|ZSCORE K x|XADD K 1-1 f V|XRANGE K - +|XREAD STREAMS K 0|' +
  'DEL K|EXISTS K|TTL K|PERSIST K|GET|GET K K|SET K|OBJECT REFCOUNT K|SORT K ALPHA'
).split('|');
const SPLIT = 'MGET K K K|MSET K V K V|DEL K K K|UNLINK K K|EXISTS K K K|TOUCH K K'.split('|');
const ONE_SLOT = [
  ...'RENAME K K|RPOPLPUSH K K|MSETNX K V K V|SUNIONSTORE K K K|ZUNIONSTORE K 2 K K'.split('|'),
  'SORT K ALPHA STORE K',
  "EVAL return_{KEYS[1],{1,{ARGV[1],false}},redis.call('exists',KEYS[2])} 2 K K V",
  "EVAL redis.call('append',KEYS[1],'!');return_{err='TRYAGAIN_Multiple_keys_request'} 1 K",
  "EVAL return_{err='nospace'} 1 K",
];
const KEYLESS =
  'PING|PING V|ECHO V|SELECT 0|NOSUCH x y|UNWATCH|CLIENT GETNAME|EVAL return_1 0'.split('|');
const OUTSIDE = (
  'DBSIZE|KEYS *|KEYS {a}*|EXEC|DISCARD|CLIENT SETNAME n|SELECT 99|SELECT x|PUBLISH c V|' +
  'MSET K V K|SCRIPT LOAD return_2|AUTH x|HELLO 4|UNSUBSCRIBE|PUNSUBSCRIBE p'
).split('|');

const inOneSlot = (tag: string) => commands([...ONE_KEY, ...SPLIT, ...ONE_SLOT], keyWith(tag));
const tag = fc.constantFrom(...TAGS);

const transaction = tag.chain((one) =>
  fc
    .tuple(
      fc.array(commands(['WATCH K', 'WATCH K K'], keyWith(one)), { maxLength: 2 }),
      fc.array(inOneSlot(one), { maxLength: 1 }),
      fc.array(
        fc.oneof(
          inOneSlot(one),
          inOneSlot(one),
          commands([...KEYLESS, 'MULTI', 'WATCH K'], anyKey),
        ),
        {
          maxLength: 4,
        },
      ),
      fc.constantFrom('EXEC', 'EXEC', 'EXEC', 'DISCARD'),
    )
    .map(([watches, before, queued, end]) => [...watches, ...before, ['MULTI'], ...queued, [end]]),
);

const single = (arbitrary: fc.Arbitrary<Words>) => arbitrary.map((words) => [words]);
const step = fc.oneof(
  { weight: 10, arbitrary: single(commands([...ONE_KEY, ...SPLIT], anyKey)) },
  { weight: 5, arbitrary: single(tag.chain(inOneSlot)) },
  { weight: 3, arbitrary: single(commands([...KEYLESS, ...OUTSIDE], anyKey)) },
  { weight: 2, arbitrary: transaction },
  {
    weight: 1,
    arbitrary: anyKey.map((key) => [
      ['DEL', key],
      ['RPUSH', key, 'e'],
      ['BLPOP', key, 0],
    ]),
  },
);

/** Sends the same random commands to both, pipelined and cut at random bytes, and compares the bytes. */
export async function expectSameReplies(
  proxy: Address,
  standalone: Address,
  runs: number,
  respell = (word: string) => word,
) {
  const cuts = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9000 })),
    { maxLength: 60, size: 'max' },
  );
  const sequence = fc.array(step, { minLength: 20, maxLength: 60, size: 'max' });
  const property = fc.asyncProperty(
    fc.constantFrom(2, 3),
    sequence,
    cuts,
    async (protocol, steps, sizes) => {
      const random = steps
        .flat()
        .map((words) => words.map((word) => (typeof word === 'string' ? respell(word) : word)));
      const sent: Words[] = [['HELLO', protocol], ['FLUSHALL'], ...random, ['KEYS', '*']];
      const [ours, theirs] = await Promise.all(
        [proxy, standalone].map((to) => repliesFrom(to, sent, sizes)),
      );
      sent.forEach((words, at) => {
        if (at > 0)
          expect(ours[at], `${at}: ${words.join(' ').slice(0, 200)}`).to.equal(theirs[at]);
      });
    },
  );
  await fc.assert(property, { numRuns: runs, endOnFailure: true, reporter });
}

// The sequence itself is far too long to read.
function reporter({ failed, seed, errorInstance }: fc.RunDetails<unknown>) {
  if (failed) throw Object.assign(errorInstance as Error, { seed });
}

async function repliesFrom(address: Address, sent: Words[], sizes: number[]) {
  const client = await RawClient.connect(address);
  let bytes = Buffer.concat(sent.map(encodeRequest));
  for (const size of sizes) {
    client.socket.write(bytes.subarray(0, size));
    bytes = bytes.subarray(size);
    await nextTurn();
  }
  client.socket.write(bytes);
  const replies = [];
  for (const [name] of sent) {
    const { raw, value } = await client.readFrame();
    replies.push(name === 'KEYS' ? JSON.stringify(value.sort()) : inCommonWords(raw));
  }
  client.socket.destroy();
  return replies;
}

// The proxy gives these errors itself, and the servers' versions word them differently.
function inCommonWords(reply: string) {
  if (/^-ERR .*(MULTI calls|WATCH inside|not allowed inside a transaction)/.test(reply))
    return 'not inside MULTI';
  if (/^-ERR (invalid DB index|value is not an integer)/.test(reply)) return 'no integer';
  return reply.replaceAll('arguments for MSET', "arguments for 'mset' command");
}
