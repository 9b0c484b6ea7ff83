import { createHash } from 'node:crypto';
import type { Features } from './plain-reader.js';

type Argument = string | number | Buffer;
type Command = [name: string, ...args: Argument[]];

const MINUTE = 60_000;
const YEAR_2100 = 4102444800000;
// Either side of where servers change an encoding by default: by the number of elements...
const AMOUNTS = [1, 5, 44, 100, 101, 128, 129, 512, 513];
// ...and by their length. 0 stands for integers.
const LENGTHS = [0, 8, 44, 45, 64, 65];
const LONGER_THAN_A_LIST_NODE = 8200;
// A value with 50 of these is copied whole, and one with 80 in pieces.
const BULK_BYTES = 60 * 1024;
const SCORES = ['0', '-0', '0.1', '1e300', '-inf', 'inf', '1e-7', '12345678901234567890', '-3'];
const INTEGERS = ['0', '-1', '127', '32768', '2147483648', '-9223372036854775808', '007', '+1'];

class Dice {
  private state: number;

  constructor(seed: string) {
    this.state = createHash('sha1').update(seed).digest().readInt32BE() | 1;
  }

  below(limit: number) {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) % limit;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }

  bytes(length: number) {
    return createHash('shake128', { outputLength: length })
      .update(`${this.below(2 ** 32)}`)
      .digest();
  }

  time() {
    return YEAR_2100 + this.below(1000) * MINUTE;
  }
}

interface Draw {
  dice: Dice;
  key: Buffer;
  items: Argument[];
  has: Features;
}

const series = (amount: number) => Array.from({ length: amount }, (_, n) => n);

/** For each type: the commands that fill a key, and a few of which one is the next edit. */
const TYPES: Record<string, (draw: Draw) => [fill: Command[], edits: () => Command[]]> = {
  string: ({ dice, key, items }) => [
    items.map((item) => ['APPEND', key, item]),
    () => [
      ['SETRANGE', key, dice.below(50), dice.bytes(3)],
      ['SETBIT', key, dice.below(400), 1],
      ['INCRBY', key, dice.below(1000)],
      ['APPEND', key, ''],
    ],
  ],
  hyperloglog: ({ dice, key, items }) => [
    [['PFADD', key, ...series(items.length * 6).map(() => dice.below(2 ** 30))]],
    () => [
      ['PFADD', key, dice.below(2 ** 30)],
      ['PFCOUNT', key],
    ],
  ],
  list: ({ dice, key, items }) => [
    [['RPUSH', key, ...items]],
    () => [
      ['LPUSH', key, dice.pick([...INTEGERS, ''])],
      ['LINSERT', key, 'BEFORE', dice.pick(items), dice.pick(items)],
      ['LSET', key, dice.below(items.length), dice.pick(items)],
      ['LREM', key, 1, dice.pick(items)],
      ['RPOP', key],
    ],
  ],
  set: ({ dice, key, items }) => [
    [['SADD', key, ...items]],
    () => [
      ['SADD', key, dice.pick(INTEGERS)],
      ['SREM', key, dice.pick(items)],
    ],
  ],
  zset: ({ dice, key, items }) => [
    [['ZADD', key, ...items.flatMap((item) => [dice.below(200) / 7, item])]],
    () => [
      ['ZADD', key, dice.pick(SCORES), dice.pick(items)],
      ['ZINCRBY', key, 0.1, dice.pick(items)],
      ['ZPOPMIN', key],
    ],
  ],
  hash: ({ dice, key, items, has }) => {
    const expiring = has.fieldExpiry && dice.below(2) === 0;
    const field = () => ['FIELDS', 1, dice.pick(items)];
    return [
      [['HSET', key, ...items.flatMap((item, n) => [item, n % 3 ? n : 'x'.repeat(n % 60)])]],
      () => [
        ['HSET', key, dice.pick(items), dice.pick([...INTEGERS, ''])],
        ['HINCRBYFLOAT', key, 'sum', 0.1],
        ['HDEL', key, dice.pick(items)],
        ...when(
          expiring,
          ['HPEXPIREAT', key, dice.time() + dice.below(MINUTE), ...field()],
          ['HPEXPIREAT', key, dice.time(), ...field()],
          ['HPERSIST', key, ...field()],
        ),
      ],
    ];
  },
  stream: ({ dice, key, items, has }) => {
    let last = items.length;
    const id = () => `${1 + dice.below(last)}-1`;
    const group = () => dice.pick(['a', 'rct', Buffer.of(0xff, 0)]);
    const consumer = () => dice.pick(['one', 'two', Buffer.of(0xfe, 10)]);
    const read = (...words: Argument[]): Command => [
      'XREADGROUP',
      ...['GROUP', group(), consumer(), 'COUNT', 1 + dice.below(last), ...words],
    ];
    // A trim would take a large stream below the size that it is there for.
    const kept =
      Buffer.byteLength(`${items[0]}`) > 10_000 ? last : dice.pick([0, dice.below(last)]);
    return [
      [
        ...items.map((item, n): Command => ['XADD', key, `${n + 1}-1`, `f${n % 2}`, item]),
        ...when(dice.below(5) > 0, ['XGROUP', 'CREATE', key, 'a', 0]),
      ],
      () => [
        ['XADD', key, `${++last}-1`, 'twice', 1, 'twice', ''],
        ['XGROUP', 'CREATE', key, group(), dice.pick(['0', '$', id()])],
        ['XGROUP', 'SETID', key, group(), id()],
        ['XGROUP', 'DELCONSUMER', key, group(), consumer()],
        read('STREAMS', key, '>'),
        read('STREAMS', key, '>'),
        read('STREAMS', key, 0),
        read('NOACK', 'STREAMS', key, '>'),
        ['XACK', key, group(), id()],
        ['XCLAIM', key, group(), consumer(), 0, id(), 'RETRYCOUNT', dice.below(9), 'JUSTID'],
        ['XDEL', key, id()],
        ['XTRIM', key, 'MAXLEN', kept],
        ['XSETID', key, `${last}-0`],
        ...when(has.streamCounters, ['XGROUP', 'CREATECONSUMER', key, group(), 'idle']),
      ],
    ];
  },
  vectorset: ({ dice, key, items }) => {
    const quantization = dice.pick(['Q8', 'NOQUANT', 'BIN']);
    const add = (name: Argument): Command => [
      'VADD',
      ...[key, 'VALUES', 4, ...series(4).map(() => dice.below(2000) / 7 - 100), name, quantization],
    ];
    return [
      items.slice(0, 130).map(add),
      () => [
        add(`new${dice.below(5)}`),
        ['VSETATTR', key, dice.pick(items), `{"n":${dice.below(9)}}`],
        ['VREM', key, dice.pick(items)],
      ],
    ];
  },
};

function when(condition: boolean, ...commands: Command[]) {
  return condition ? commands : [];
}

/** Commands that make a keyspace. Edits are drawn blindly, so a server refuses some of them. */
export function randomKeyspace(seed: string, has: Features) {
  const dice = new Dice(seed);
  const commands: { command: Command; mayFail: boolean }[] = [];
  const add = (mayFail: boolean, ...some: Command[]) =>
    commands.push(...some.map((command) => ({ command, mayFail })));
  let keys = 0;

  function addKey(type: string, amount: number, length: number) {
    const suffix = dice.pick(['', '{}', '{tag}', ' \r\n', '*?[', dice.bytes(6)]);
    const key = Buffer.concat([Buffer.from(`${type}:${keys++}`), Buffer.from(suffix)]);
    const items = series(amount).map((n) => (length ? dice.bytes(length) : n * 1001 - 500));
    const [fill, edits] = TYPES[type]({ dice, key, items, has });
    add(false, ...fill);
    // Some stay exactly at their threshold.
    const amountOfEdits = type === 'stream' ? dice.below(40) : dice.pick([0, 3, 10]);
    add(true, ...series(amountOfEdits).map(() => dice.pick(edits())));
    add(false, ...when(dice.below(3) === 0, ['PEXPIREAT', key, dice.time()]));
  }

  for (const type of Object.keys(TYPES).filter((name) => has.vectors || name !== 'vectorset')) {
    for (const amount of AMOUNTS) {
      for (const length of [0, dice.pick(LENGTHS.slice(1, -1))]) addKey(type, amount, length);
    }
    for (const length of [...LENGTHS, LONGER_THAN_A_LIST_NODE]) {
      addKey(type, dice.pick([1, 5, 44]), length);
    }
  }
  const bulky = ['string', 'list', 'set', 'zset', 'hash', 'stream'];
  for (const type of bulky) addKey(type, 80, BULK_BYTES);
  addKey(dice.pick(bulky), 50, BULK_BYTES);
  add(false, ['SET', '', ''], ['XGROUP', 'CREATE', 'never-written', 'a', '$', 'MKSTREAM']);
  return commands;
}
