import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { wordFinding } from '../../src/diagnosis/finding.js';
import { BARE } from '../../src/errors/spelling.js';
import { diagnose } from '../../src/diagnosis/diagnose.js';
import { SEVERITIES, type FindingCode } from '../../src/diagnosis/finding.js';
import { outagesOf } from '../../src/diagnosis/outages.js';
import { contestedSlots } from '../../src/topology/ownership.js';
import { SlotSet } from '../../src/topology/slots.js';
import { topologyOf, type Absence, type Topology } from '../../src/topology/topology.js';
import {
  fakeReplies,
  fakeTopology,
  idOf,
  topologyFromReplies,
  type FakeNode,
} from '../support/fake-topology.js';

/** Three shards over three hosts, with some nodes changed or added. */
function nodes(changes: Record<string, Partial<FakeNode>> = {}): FakeNode[] {
  const healthy: Record<string, Partial<FakeNode>> = {
    a: { host: 'h1', slots: '0-5460' },
    b: { host: 'h2', slots: '5461-10922' },
    c: { host: 'h3', slots: '10923-16383' },
    a2: { host: 'h2', replicaOf: 'a' },
    b2: { host: 'h3', replicaOf: 'b' },
    c2: { host: 'h1', replicaOf: 'c' },
  };
  return Object.keys({ ...healthy, ...changes }).map((name) => ({
    name,
    ...healthy[name],
    ...changes[name],
  }));
}

const findingsOf = (changes = {}) => diagnose({ topology: fakeTopology(nodes(changes)) });
const codesOf = (topology: Topology) => diagnose({ topology }).map(({ code }) => code);
const timeout = (ms: number) => ({ settings: { 'cluster-node-timeout': `${ms}` } });
const behind = (bytes: number, more = {}) => ({
  a: { info: { master_repl_offset: bytes, ...more } },
});

describe('diagnose', () => {
  const cases: [string, Record<string, Partial<FakeNode>>, FindingCode[], string?][] = [
    ['a healthy cluster', {}, []],
    [
      'a dead replica',
      { a2: { dead: true } },
      ['node-unreachable', 'no-replica'],
      'rct del-node h1:7000 ',
    ],
    [
      'a dead primary',
      { b: { dead: true }, b2: { info: { master_link_status: 'down' } } },
      ['node-unreachable', 'quorum-at-risk'],
      'until a replica takes over',
    ],
    [
      'a dead shard',
      { b: { dead: true }, b2: { dead: true } },
      ['node-unreachable', 'node-unreachable', 'quorum-at-risk'],
      '--accept-data-loss',
    ],
    ['a gap', { a: { slots: '0-5400' } }, ['uncovered-slots'], '60 slots (5401-5460)'],
    [
      'a move',
      { a: { migrating: { 7: 'b' } }, b: { importing: { 7: 'a' } } },
      ['open-slot'],
      'slot 7 from h1:7000 to h2:7001',
    ],
    ['a source alone', { a: { migrating: { 7: 'gone' } } }, ['open-slot'], 'back and forth'],
    [
      'marks that a replica shares',
      { a: { migrating: { 7: 'b' } }, a2: { migrating: { 7: 'b' } } },
      ['open-slot'],
    ],
    [
      'marks on a replica alone',
      { a2: { migrating: { 7: 'b' } } },
      ['open-slot'],
      'The replica h2:7003',
    ],
    [
      'two claims',
      { b: { slots: '5400-10922' } },
      ['multiple-owners'],
      '(5400-5460): h1:7000 and h2:7001',
    ],
    [
      'a link down',
      { a2: { info: { master_link_status: 'down' } } },
      ['replication-broken'],
      'masterauth',
    ],
    [
      'a first sync',
      { a2: { info: { master_link_status: 'down', master_sync_in_progress: 1 } } },
      ['replication-broken'],
      '--wait',
    ],
    [
      'a link down beside a replica on the same port',
      {
        a: { info: { slave0: 'ip=h9,port=7003,state=online,offset=1,lag=0' } },
        a2: { info: { master_link_status: 'down' } },
      },
      ['replication-broken'],
      'masterauth',
    ],
    [
      'a sync that is about to begin',
      {
        a: { info: { slave0: 'ip=h2,port=7003,state=wait_bgsave,offset=0,lag=0' } },
        a2: { info: { master_link_status: 'down' } },
      },
      ['replication-broken'],
      'still copying',
    ],
    ['a chain', { x: { replicaOf: 'a2' } }, ['replication-broken'], 'itself a replica'],
    [
      'a shard on one host',
      { a2: { host: 'h1' } },
      ['shared-failure-domain'],
      'no copy of 5,461 slots (0-5460)',
    ],
    [
      'a shard in one zone',
      { a: { zone: 'z' }, a2: { zone: 'z' } },
      ['shared-failure-domain'],
      'The zone z',
    ],
    ['a second replica beside its primary', { x: { host: 'h1', replicaOf: 'a' } }, []],
    ['two primaries on a host', { b: { host: 'h1' } }, ['quorum-at-risk'], 'h1 holds 2 of the 3'],
    ['lag', behind(5e6), ['replication-lag'], '4.8 MB behind'],
    ['offsets a moment apart', behind(5e6, { instantaneous_input_kbps: 50_000 }), []],
    ['an empty primary', { x: {} }, ['slot-imbalance'], 'rct rebalance'],
    ['a slight imbalance', { a: { slots: '0-5000' }, b: { slots: '5001-10922' } }, []],
    [
      'a full shard',
      {
        a: { info: { maxmemory: 1.1e6 } },
        a2: { info: { maxmemory: 1.1e6, mem_not_counted_for_evict: 5e5 } },
      },
      ['memory-pressure'],
      'refuses writes',
    ],
    [
      'a smaller replica',
      { a2: { info: { maxmemory: 1e9 } } },
      ['config-drift'],
      'Within one shard',
    ],
    [
      'an odd setting',
      { a: timeout(5000), b: timeout(15000), c: timeout(15000) },
      ['config-drift'],
      'rct set-timeout h1:7000 15000',
    ],
    [
      'an odd version',
      { c2: { info: { valkey_version: '9.0.0' } } },
      ['version-drift'],
      'valkey 9.0.0 on h1:7005',
    ],
    ['a short timeout', { a: timeout(500) }, ['low-node-timeout'], '500ms'],
  ];
  for (const [title, changes, codes, words = ''] of cases) {
    it(`finds ${codes.join(', ') || 'nothing'} in ${title}`, () => {
      const findings = findingsOf(changes);
      expect(findings.map(({ code }) => code)).to.deep.equal(codes);
      if (words)
        expect(`${findings[0].message} ${wordFinding(findings[0], BARE).remedy}`).to.include(words);
    });
  }

  it('advises a start only where it helps, and cannot empty a replica', () => {
    const adviceFor = (
      name: string,
      absence: Omit<Absence, 'detail'>,
      code = 'node-unreachable',
    ) => {
      const { nodes: all, entryId } = fakeTopology(nodes({ [name]: { dead: true } }));
      const changed = all.map((node) =>
        node.absence ? { ...node, failed: false, absence: { ...absence, detail: '' } } : node,
      );
      const found = diagnose({ topology: topologyOf(changed, entryId) });
      const { message, remedy } = wordFinding(
        found.find((one) => one.code === code)!,
        BARE,
      );
      return `${message} ${remedy}`;
    };
    const refused = { reason: 'unreachable', why: 'refused' } as const;
    expect(adviceFor('b', refused)).to.include('until a replica has taken over');
    expect(adviceFor('b', refused)).not.to.include('Start it again');
    expect(adviceFor('b', { reason: 'no-address' })).not.to.match(/may still serve|NAT/);
    expect(adviceFor('b2', refused)).to.include('Start it again');
    expect(adviceFor('b2', refused, 'no-replica')).to.include('bring back h3:7004');
    expect(adviceFor('b2', { reason: 'not-cluster' })).to.include('cluster-enabled yes');
    for (const reason of ['timeout', 'unreachable'] as const)
      expect(adviceFor('b2', { reason })).to.include('maxclients').and.not.include('Start it');
  });

  it('finds a stale view, with the slots in dispute', () => {
    const replies = fakeReplies(nodes());
    replies[5].nodesText = replies[5].nodesText.replace('0-5460', '0-5459');
    const [found, ...rest] = diagnose({ topology: topologyFromReplies(replies) });
    expect([found.code, `${found.slots}`, rest]).to.deep.equal(['views-disagree', '5460', []]);
    expect(found.nodes).to.have.members(['h1:7005', 'h1:7000']);
  });

  it('calls an unanswered meeting a ghost, unless it is with a member', () => {
    const replies = fakeReplies(nodes());
    for (const address of ['h2:7001@17001', 'h9:7000@17000']) {
      replies[0].nodesText += `${idOf(address)} ${address} handshake - 0 0 0 disconnected\n`;
    }
    const findings = diagnose({ topology: topologyFromReplies(replies) });
    expect(findings.map(({ code }) => code)).to.deep.equal(['ghost-node']);
    expect(findings[0].message).to.include('h9:7000');
  });

  it('counts as stranded only the keys that no move explains', () => {
    const whole = fakeTopology(nodes({ b: { importing: { 1: 'a' } } }));
    const job = { id: 'j', from: idOf('a'), to: idOf('b'), state: 'init', error: '', retries: 0 };
    const jobs = [{ ...job, status: 'running', slots: SlotSet.parse('2') }] as const;
    const topology = topologyOf(
      whole.nodes.map((node) =>
        node.id === idOf('b') ? { ...node, report: { ...node.report!, jobs } } : node,
      ),
      whole.entryId,
    );
    const keyCounts = new Map([[idOf('b'), new Map([1, 2, 3, 4].map((slot) => [slot, 10]))]]);
    const findings = diagnose({ topology, keyCounts });
    expect(findings.map(({ code, slots }) => `${code} ${slots}`)).to.deep.equal([
      'open-slot 1',
      'stranded-keys 3-4',
      'migration-running 2',
    ]);
    expect(findings[1].message).to.include('20 keys');
  });

  it('has each code in the docs', () => {
    const page = readFileSync(new URL('../../docs/checking.md', import.meta.url), 'utf8');
    for (const code of Object.keys(SEVERITIES)) expect(page).to.include(`| \`${code}\` `);
  });

  const slot = fc.integer({ min: 0, max: 40 });
  const name = fc.constantFrom(...'abcdefgh');
  const anyNodes = fc
    .array(
      fc.record(
        {
          host: fc.constantFrom('h1', 'h2', 'h3'),
          slots: fc.tuple(slot, slot).map(([first, more]) => `${first}-${first + more}`),
          replicaOf: name,
          dead: fc.boolean(),
          importing: fc.dictionary(slot.map(String), name, { maxKeys: 2 }),
        },
        { requiredKeys: ['host'] },
      ),
      { minLength: 1, maxLength: 7 },
    )
    .map((list) =>
      list.map((node, i): FakeNode => ({ ...node, name: 'abcdefg'[i], dead: i > 0 && node.dead })),
    );

  it('explains any cluster, errors first, and finds exactly the slots claimed twice', () => {
    fc.assert(
      fc.property(anyNodes, (list) => {
        const topology = fakeTopology(list);
        const findings = diagnose({ topology });
        const severities = findings.map(({ severity }) => severity);
        expect(severities).to.deep.equal(severities.toSorted());
        for (const { message, remedy } of findings.map((one) => wordFinding(one, BARE)))
          expect(message + remedy).not.to.match(/undefined|NaN| {2}/);
        const twice = [...Array(81).keys()].filter(
          (n) => topology.shards.filter(({ primary }) => primary.slots.has(n)).length > 1,
        );
        expect([...contestedSlots(topology)]).to.deep.equal(twice);
      }),
    );
  });

  it('looks at each of a thousand nodes a bounded number of times', () => {
    const readsPerNode = (shards: number) => {
      const edge = (i: number) => Math.round((16384 * i) / shards);
      const topology = fakeTopology(
        Array.from({ length: shards }, (_, i) => [
          { name: `p${i}`, slots: `${edge(i)}-${edge(i + 1) - 1}` },
          { name: `r${i}`, replicaOf: `p${i}`, dead: i % 2 === 1 },
        ]).flat(),
      );
      let reads = 0;
      const counted = topology.nodes.map(
        (node) => new Proxy(node, { get: (target, key) => (reads++, Reflect.get(target, key)) }),
      );
      const watched = topologyOf(counted, topology.entryId);
      reads = 0;
      expect(codesOf(watched)).to.have.length(shards / 2 + 1);
      return reads / shards;
    };
    expect(readsPerNode(500)).to.be.below(1.2 * readsPerNode(50));
  });
});

describe('outagesOf', () => {
  const outcomes = (changes = {}) =>
    outagesOf(fakeTopology(nodes(changes))).map(({ name, outcome, lostSlots }) =>
      `${name} ${outcome} ${lostSlots}`.trim(),
    );

  it('says what the loss of each host would do', () => {
    expect(outcomes()).to.deep.equal(['h1 failover', 'h2 failover', 'h3 failover']);
    expect(outcomes({ b: { host: 'h1' } })).to.deep.equal([
      'h1 no-quorum',
      'h2 unaffected',
      'h3 failover',
    ]);
  });

  it('does not count on a replica that is not in sync', () => {
    expect(outcomes({ a2: { info: { master_link_status: 'down' } } })[0]).to.equal(
      'h1 slots-lost 0-5460',
    );
  });

  it('counts a dead primary towards the majority', () => {
    expect(outcomes({ c: { dead: true } })).to.deep.equal([
      'h1 no-quorum',
      'h2 no-quorum',
      'h3 unaffected',
    ]);
  });
});
