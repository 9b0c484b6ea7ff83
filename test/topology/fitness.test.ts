import { expect } from 'chai';
import fc from 'fast-check';
import { simulate } from '../../src/planning/simulate.js';
import { parseAccount } from '../../src/topology/abilities.js';
import {
  losesKeys,
  obstaclesToLead,
  requireFit,
  UNFIT_CODES,
  unfitToFollow,
  unfitToLead,
  unfitToReceive,
  unfitWithout,
  writeRefusals,
} from '../../src/topology/fitness/index.js';
import { nameOf, type ReachableNode, type Topology } from '../../src/topology/topology.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';

type Setup = Pick<FakeNode, 'info' | 'settings'>;

const MB = 2 ** 20;
const RUNS = { seed: 1, numRuns: 300 };

const releases = fc.constantFrom<Setup['info']>(
  { redis_version: '6.0.16' },
  { redis_version: '7.0.15' },
  { redis_version: '8.6.3', module: 'name=vectorset,ver=1' },
  { valkey_version: '8.1.1' },
  { valkey_version: '9.1.2', module: 'name=lua,ver=1' },
);

const anySetup: fc.Arbitrary<Setup> = fc
  .tuple(
    releases,
    fc.record(
      {
        maxmemory: fc.constantFrom(0, 5 * MB, 10 * MB, 100 * MB),
        maxmemory_policy: fc.constantFrom('noeviction', 'allkeys-lru', 'volatile-lru'),
        rdb_last_bgsave_status: fc.constantFrom('ok', 'err'),
        min_slaves_good_slaves: fc.nat(1),
        module: fc.constantFrom('name=box,ver=1', 'name=box,ver=2'),
      },
      { requiredKeys: [] },
    ),
  )
  .map(([release, info]) => ({
    info: { used_memory: 10 * MB, db0: 'keys=100,expires=5', ...release, ...info },
  }));

const clusterOf = (a: Setup, b: Setup, replica: Setup) =>
  fakeTopology([
    { name: 'a', slots: '0-99', ...a },
    { name: 'b', slots: '100-16383', ...b },
    { name: 'replica', replicaOf: 'b', ...replica },
  ]);

const node = (topology: Topology, name: string) => topology.byId.get(idOf(name)) as ReachableNode;

const receiving = (topology: Topology, bytes: number, target = 'b') =>
  unfitToReceive(topology, { source: node(topology, 'a'), target: node(topology, target), bytes });

describe('the fitness rule', () => {
  it('finds nothing on healthy nodes that are alike', () => {
    const property = fc.property(releases, (info) => {
      const topology = clusterOf({ info }, { info }, { info });
      const replica = node(topology, 'replica');
      expect([
        ...receiving(topology, MB),
        ...unfitToFollow(replica, node(topology, 'b')),
        ...unfitToLead(topology, replica),
        ...unfitWithout(topology, new Set([replica.id])),
      ]).to.eql([]);
    });
    fc.assert(property, RUNS);
  });

  it('lets a twin take over from its primary, however sick or full both are', () => {
    const property = fc.property(anySetup, (setup) => {
      const topology = clusterOf({}, setup, setup);
      expect(obstaclesToLead(topology, node(topology, 'replica'))).to.eql([]);
    });
    fc.assert(property, RUNS);
  });

  it('stops a failover from a sick primary only to save keys', () => {
    const property = fc.property(anySetup, anySetup, ({ info }, replica) => {
      const topology = clusterOf({}, { info: { ...info, rdb_last_bgsave_status: 'err' } }, replica);
      expect(obstaclesToLead(topology, node(topology, 'replica')).every(losesKeys)).to.equal(true);
    });
    fc.assert(property, RUNS);
  });

  it('never blames the source, and finds no less for more bytes', () => {
    const amounts = fc.nat(200 * MB);
    const property = fc.property(anySetup, anySetup, anySetup, amounts, amounts, (...drawn) => {
      const [a, b, replica, bytes, more] = drawn;
      const topology = clusterOf(a, b, replica);
      const causes = receiving(topology, bytes + more);
      expect(causes.map((cause) => cause.node.id)).not.to.include(idOf('a'));
      expect(causes.length).to.be.at.least(receiving(topology, bytes).length);
    });
    fc.assert(property, RUNS);
  });

  it('refuses with a listed code, the name of the node and a way out', () => {
    const property = fc.property(anySetup, anySetup, anySetup, (...setups) => {
      const topology = clusterOf(...setups);
      const replica = node(topology, 'replica');
      for (const cause of [...receiving(topology, MB), ...unfitToLead(topology, replica)]) {
        expect(() => requireFit([cause]))
          .to.throw(nameOf(cause.node))
          .that.satisfies(
            ({ kind, code, remedy }: any) =>
              kind === 'refused' && UNFIT_CODES.includes(code) && remedy.endsWith('.'),
          );
      }
    });
    fc.assert(property, RUNS);
  });

  it('counts the replica that an earlier step gives a newcomer', () => {
    const demanding = {
      info: { min_slaves_good_slaves: 0 },
      settings: { 'min-replicas-to-write': '1' },
    };
    const before = fakeTopology([
      { name: 'a', slots: '0-16383' },
      { name: 'new', ...demanding },
      { name: 'second', ...demanding },
    ]);
    expect(receiving(before, 0, 'new')[0]).to.include({ why: 'min-replicas' });
    const replicas = [{ node: idOf('second'), primary: idOf('new') }];
    expect(receiving(simulate(before, [{ kind: 'replicate', replicas }]), 0, 'new')).to.eql([]);
  });

  it('knows a failed append-only file, and a volatile policy with nothing to evict', () => {
    const whys = (info: Setup['info']) => {
      const { report } = node(clusterOf({ info }, {}, {}), 'a');
      return writeRefusals(report.info, report.settings).map(({ why }) => why);
    };
    const full = { maxmemory: 1, maxmemory_policy: 'volatile-lru' };
    expect(whys({ aof_enabled: 1, aof_last_write_status: 'err' })).to.eql(['append-failed']);
    expect(whys({ ...full, db0: 'keys=5,expires=0' })).to.eql(['out-of-memory']);
    expect(whys({ ...full, db0: 'keys=5,expires=1' })).to.eql([]);
  });

  it('wants every database with keys on the target and on its replicas', () => {
    const valkey = (databases: number, info = {}) => ({
      info: { valkey_version: '9.1.2', ...info },
      settings: { 'cluster-databases': `${databases}` },
    });
    const topology = clusterOf(valkey(8, { db5: 'keys=1' }), valkey(6), valkey(5));
    const causes = receiving(topology, 1).map((cause) => [cause.kind, cause.node.id]);
    expect(causes).to.eql([['missing-database', idOf('replica')]]);
  });

  it('lets the last ACL rule decide who may replicate', () => {
    const may = (rules: string) => parseAccount(`user a on #hash ~* ${rules}`)[1].mayReplicate;
    const allowed = ['+@all', '-@all +psync +replconf', '+@all -@dangerous +sync +replconf'];
    const denied = ['-@all +psync', '+@all -@admin', '+psync +replconf -@all'];
    expect([...allowed, ...denied].filter(may)).to.eql(allowed);
  });
});
