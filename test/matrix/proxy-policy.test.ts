import { expect } from 'chai';
import { asList, asText } from '../../src/connection/replies.js';
import { parsePolicy } from '../../src/formats/hashing-policy.js';
import { PolicyRewriter } from '../../src/proxy/policy/policy-rewriter.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { startNode, type TestNode } from '../support/node.js';
import { expectSameReplies } from '../support/proxy-differential.js';
import { RawClient, startProxy } from '../support/proxy.js';

// Only a key that begins with ! matches no rule.
const POLICY = parsePolicy('user:(?<tag>\\w+):\n(?<tag>[^!].*|$)', 'policy');

const NAMES_COME_BACK = `
RPUSH user:1:l a b c d e f g h|BLPOP user:1:no user:1:l 1|BRPOP user:1:l 1|BLPOP user:1:no 0.01
LMPOP 2 user:1:no user:1:l LEFT|BLMPOP 1 1 user:1:l RIGHT COUNT 2|BRPOPLPUSH user:1:l user:1:m 1
ZADD user:1:z 1 a 2 b 3 c 4 d 5 e|BZPOPMIN user:1:z 1|BZPOPMAX user:1:no user:1:z 1
ZMPOP 1 user:1:z MIN|BZMPOP 1 1 user:1:z MAX|ZUNIONSTORE user:1:u 2 user:1:z user:1:no
XADD user:1:x 1-1 f {r1000}v|XADD user:1:y 1-1 f v|XREAD STREAMS user:1:x user:1:y 0 0
XREAD BLOCK 1 STREAMS user:1:x 0|XREAD BLOCK 1 STREAMS user:1:x $|XGROUP CREATE user:1:x g 0
XREADGROUP GROUP g user:1:x STREAMS user:1:x >|XREADGROUP GROUP no c STREAMS user:1:x >
XPENDING user:1:x no|XCLAIM user:1:x no c 0 1-1|XINFO CONSUMERS user:1:x no|XGROUP SETID user:1:x no 0
GEOADD user:1:g 1 1 a|GEORADIUS user:1:g 1 1 9 km STORE user:1:h|ZRANGE user:1:h 0 -1
SORT user:1:m ALPHA STORE user:1:s|OBJECT REFCOUNT user:1:s|RENAME user:1:s user:1:t|TYPE user:1:t
SET {r1000}k {r1000}v|GET {r1000}k|GET k|KEYS {r1*|KEYS user:?:[t]|KEYS *:t|KEYS ?r1???}user*
EVAL return{KEYS[1],KEYS[1]..'x',ARGV[1]} 1 user:1:a user:1:a
WATCH user:1:l user:1:z|MULTI|RPUSH user:1:l a|BLPOP user:1:l 0|BZPOPMIN user:1:z 0
XREAD STREAMS user:1:y 0|XPENDING user:1:x no|EXEC
FLUSHALL|RANDOMKEY|SET user:2:only 1|RANDOMKEY`;

const commandsIn = (text: string) =>
  text
    .trim()
    .split(/[|\n]/)
    .map((line) => line.split(' '));

describe('the proxy under a hashing policy', () => {
  let cluster: TestCluster;
  let standalone: TestNode;
  let proxy: Awaited<ReturnType<typeof startProxy>>;

  before(async () => {
    const config = { 'notify-keyspace-events': 'KE$g' };
    [cluster, standalone] = await Promise.all([
      startCluster({ config }),
      startNode({ standalone: true, config }),
    ]);
    proxy = await startProxy(cluster, { rewriter: new PolicyRewriter(POLICY) });
  });

  beforeEach(() => Promise.all([standalone, ...cluster.primaries].map((n) => n.call('FLUSHALL'))));

  async function connect(to: { host: string; port: number }, protocol: number) {
    const client = await RawClient.connect(to);
    await client.call('HELLO', protocol);
    return client;
  }

  async function storedNames() {
    const lists = await Promise.all(cluster.primaries.map((node) => node.call('KEYS', '*')));
    return lists.flatMap(asList).map(asText);
  }

  it('answers random commands as a standalone server does, with no braces in the keys', () =>
    expectSameReplies(proxy, standalone, 20, (word) => word.replace(/^\{(\w)\}/, 'user:$1:')));

  for (const protocol of [2, 3]) {
    it(`gives names back as a standalone server does, in RESP${protocol}`, async () => {
      const clients = [await connect(proxy, protocol), await connect(standalone, protocol)];
      for (const words of commandsIn(NAMES_COME_BACK)) {
        for (const client of clients) client.send(words);
        const [ours, theirs] = await Promise.all(clients.map((client) => client.readFrame()));
        expect(ours.raw, words.join(' ')).to.equal(theirs.raw);
      }
    });

    it(`gives the events that a standalone server gives, in RESP${protocol}`, async () => {
      const subscriptions = commandsIn(`
SUBSCRIBE __keyspace@0__:user:1:a|SUBSCRIBE __keyevent@0__:del|PSUBSCRIBE __key*__:*
PSUBSCRIBE __keyspace@0__:user:?:b|PSUBSCRIBE __keyspace@*__:[a-u]ser:*|PSUBSCRIBE *:b
PSUBSCRIBE __keyspace@0__:*1*|PSUBSCRIBE __keyspace@0__:?r*|SUBSCRIBE news`);
      const writes = commandsIn(
        'SET user:1:a 1|RENAME user:1:a user:1:b|SET other 1|PUBLISH news {r1000}x|DEL user:1:b',
      );
      const hear = async (at: { host: string; port: number }, subscription: string[]) => {
        const [listener, writer] = [await connect(at, protocol), await connect(at, 2)];
        listener.send(subscription);
        const heard = [(await listener.readFrame()).raw];
        for (const words of writes) await writer.call(...words);
        listener.send([subscription[0].replace('SUB', 'UNSUB')]);
        while (!heard.at(-1)?.includes('unsubscribe')) heard.push((await listener.readFrame()).raw);
        await writer.call('FLUSHALL');
        // Events of different shards come in any order.
        return heard.sort();
      };
      for (const words of subscriptions) {
        const theirs = await hear(standalone, words);
        expect(theirs.length > 2, words[1]).to.equal(!words[1].includes('?r'));
        expect(await hear(proxy, words), words[1]).to.eql(theirs);
      }
    });
  }

  it('scans by the names that clients know, and hides those without a prefix', async () => {
    const client = await proxy.client();
    const keys = Array.from({ length: 200 }, (_, n) => `user:${n}:a`);
    await client.call('MSET', ...keys.flatMap((key) => [key, 1]));
    await Promise.allSettled(cluster.primaries.map((node) => node.call('SET', 'user:1:stray', 1)));
    expect(await storedNames()).to.include.members(['user:1:stray', '{r1C4D}user:7:a']);
    async function scan(...options: string[]) {
      const found: string[] = [];
      let cursor = '0';
      do {
        const [next, page] = await client.call('SCAN', cursor, ...options);
        found.push(...page);
        cursor = next;
      } while (cursor !== '0');
      return found;
    }
    expect(await scan()).to.have.members(keys);
    expect(await client.call('KEYS', '*')).to.have.members(keys);
    expect(await scan('COUNT', '50', 'match', 'user:1?:*')).to.have.members(keys.slice(10, 20));
    expect(await scan('MATCH', '*}*')).to.eql([]);
  });

  it('refuses what it cannot store, and writes no part of it', async () => {
    const client = await proxy.client();
    const replies = await client.pipeline([
      ...commandsIn('MSET user:1:a 1 !\r+OK 2|MULTI|SET user:1:a 1|SET !x 1|EXEC'),
      ['SET', 'k'.repeat(65_537), 1],
      ['SORT', 'user:1:l', 'BY', 'user:1:*'],
      ['RENAME', 'user:1:{a}', 'user:2:{a}'],
    ]);
    const noRule = /^-ERR no rule of the hashing policy matches the key .*!/;
    const expected = [
      noRule,
      /OK/,
      /QUEUED/,
      noRule,
      /^-EXECABORT/,
      /65536 bytes/,
      /BY or GET/,
      /^-CROSSSLOT/,
    ];
    expected.forEach((pattern, at) => expect(replies[at]).to.match(pattern));
    expect(await storedNames()).to.eql([]);
  });

  it('lets a user have the keys and events of the documented ACL patterns', async () => {
    const channels = asList(await standalone.call('ACL', 'LIST'))
      .join()
      .includes('&*');
    const rules = [
      '~{r1???}user:*',
      ...(channels
        ? ['resetchannels', '&__keyspace@0__:{r1???}user:*', '&__keyspace@0__:*******user:*']
        : []),
    ];
    for (const node of cluster.primaries)
      await node.call('ACL', 'SETUSER', 'shop', 'on', '>secret', '+@all', ...rules);
    const client = await proxy.client();
    await client.call('AUTH', 'shop', 'secret');
    expect(await client.call('SET', 'user:7:a', 1)).to.equal('OK');
    expect(await client.call('SET', 'other', 1)).to.match(/^-NOPERM/);
    for (const [verb, key] of [
      ['subscribe', 'user:7:a'],
      ['psubscribe', 'user:*'],
    ]) {
      expect(await client.call(verb, `__keyspace@0__:${key}`)).to.include(verb);
    }
  });
});
