import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { parseClusterNodes, type LineCache } from '../../src/topology/cluster-nodes.js';
import { parseServerInfo } from '../../src/topology/server-info.js';
import { SlotSet } from '../../src/topology/slots.js';
import { expectError } from '../support/errors.js';
import { fuzz, mangled } from '../support/fuzz.js';

const REPLIES = new URL('../../fixtures/replies/', import.meta.url);
const read = (path: string) => readFileSync(new URL(path, REPLIES), 'utf8');
const servers = readdirSync(REPLIES).filter((name) => /^(redis|valkey)-/.test(name));
const views = servers.map((server) => read(`${server}/cluster-nodes.txt`));
const lineAt = (endpoint: string) =>
  parseClusterNodes(`${'a'.repeat(40)} ${endpoint} myself,master - 0 0 1 connected`).myself;

describe('the CLUSTER NODES parser', () => {
  for (const [index, server] of servers.entries()) {
    it(`reads ${server}`, () => {
      const { myself, lines } = parseClusterNodes(views[index]);
      const peer = lines.find(({ slots }) => slots.has(6000))!.id;
      expect([`${myself.slots}`, ...myself.migrating, ...myself.importing]).to.deep.equal([
        '0-5460',
        [7, peer],
        [6000, peer],
      ]);
      expect(myself.busPort).to.equal(myself.address.port + 10000);
      expect(myself.hostname).to.equal(
        server.startsWith('redis-6') ? undefined : 'one.example.com',
      );
      expect(SlotSet.union(lines.map(({ slots }) => slots)).size).to.equal(16384);
      expect(lines.filter(({ primaryId }) => primaryId === myself.id)).to.have.length(1);
      const dead = lines.filter(({ flags }) => flags.includes('fail'));
      expect(dead.map(({ role, connected }) => [role, connected])).to.deep.equal([
        ['replica', false],
      ]);
    });
  }

  for (const [version, host, busPort] of [
    [3, '', 17000],
    [4, '127.0.0.1', 27000],
  ] as const) {
    it(`reads model-written lines in the style of Redis ${version}`, () => {
      const { myself, lines, handshakes } = parseClusterNodes(
        read(`model-written/redis-${version}.txt`),
      );
      expect(myself).to.deep.include({ address: { host, port: 7000 }, busPort });
      expect(`${myself.slots}`).to.equal('0-5460,7000');
      expect(lines.slice(1).map(({ address, role }) => `${role} ${address.host}`)).to.deep.equal([
        'primary 127.0.0.2',
        'replica ::1',
        'primary ',
      ]);
      expect(handshakes.map(({ address }) => address.port)).to.deep.equal([7004]);
    });
  }

  it('reads hostnames beside auxiliary fields, and takes junk for no address', () => {
    expect(lineAt('10.0.0.1:1@2,Db.Example,tls-port=0,shard-id=ab')).to.include({
      hostname: 'db.example',
      busPort: 2,
    });
    expect(lineAt('10.0.0.1:1@2,,tls-port=0').hostname).to.equal(undefined);
    expect(lineAt('10.0.0.1:1@2,shard-id=ab').hostname).to.equal(undefined);
    expect(lineAt('$(id)\x1b:1@2').address.host).to.equal('');
  });

  it('refuses a reply that has no line of its own, or a slot out of range', async () => {
    await expectError('bad-reply', () => parseClusterNodes(''));
    await expectError('bad-reply', () => parseClusterNodes(views[0].replace('16383', '16384')));
  });

  it('gives the same view with a cache as without, whatever was cached before', () => {
    const cache: LineCache = new Map();
    const outcome = (text: string, shared?: LineCache) => {
      try {
        return parseClusterNodes(text, shared);
      } catch {
        return 'refused';
      }
    };
    fc.assert(
      fc.property(
        mangled(views),
        (text) => void expect(outcome(text, cache)).to.deep.equal(outcome(text)),
      ),
      { numRuns: 300 },
    );
  });

  it('gives a view or an error for any text', () => {
    fuzz(mangled(views), parseClusterNodes, ({ myself }) => expect(myself.id).to.have.length(40));
  });
});

describe('the INFO parser', () => {
  for (const server of servers) {
    it(`reads ${server}`, () => {
      const [primary, replica] = ['primary', 'replica'].map((role) =>
        parseServerInfo(read(`${server}/info-${role}.txt`)),
      );
      expect(`${primary.flavor}-${primary.version}`).to.equal(server);
      expect(primary).to.include({ clusterEnabled: true, keys: 5, linkUp: false, maxMemory: 0 });
      expect(primary.zone).to.equal(primary.flavor === 'valkey' ? 'east' : undefined);
      expect(primary.usedMemory).to.be.above(1e5);
      expect(replica).to.include({
        linkUp: true,
        keys: 5,
        replicationOffset: primary.replicationOffset,
      });
    });
  }

  it('gives numbers and printable text for any reply', () => {
    const sample =
      'redis_version:7\r\navailability_zone:a\r\nused_memory:1\r\ndb0:keys=1\r\ndb5:keys=2';
    expect(parseServerInfo(sample).keys).to.equal(3);
    fuzz(mangled([sample]), parseServerInfo, ({ keys, usedMemory, version, zone }) => {
      expect(keys + usedMemory).not.to.be.NaN;
      expect(`${version}${zone}`).not.to.match(/\p{Cc}/u);
    });
  });
});
