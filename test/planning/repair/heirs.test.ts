import { expect } from 'chai';
import { planFix } from '../../../src/planning/repair/fix.js';
import { topologyOf } from '../../../src/topology/topology.js';
import { fakeTopology, idOf, type FakeNode } from '../../support/fake-topology.js';

const REFUSED = {
  reason: 'unreachable',
  why: 'refused',
  detail: 'refused the connection',
} as const;
type Info = FakeNode['info'];

/** A replica of the dead primary, with keys, at this place in this history. */
const at = (history: string, offset: number, downSeconds = 5): Info => ({
  master_link_status: 'down',
  master_link_down_since_seconds: downSeconds,
  master_replid: history,
  slave_repl_offset: offset,
  db0: 'keys=10',
});
const fork = (history: string, offset: number): Info => ({
  master_replid2: history,
  second_repl_offset: offset,
});

// The replicas x and y, what else the primary of another shard says, the heir, and what needs consent.
const CASES: Record<string, [x: Info, y: Info, other: Info, heir: string, loss?: RegExp]> = {
  'the one that is furthest ahead': [at('own', 100), at('own', 200), {}, 'y'],
  'one that restarted with more data, with consent': [
    at('own', 100),
    at('own', 900, -1),
    {},
    'y',
    /since it started/,
  ],
  'one that kept its link over one that restarted with no offset': [
    at('own', 100),
    at('fresh', 1, -1),
    {},
    'x',
  ],
  'one that followed the last failover': [
    at('old', 100),
    { ...at('own', 200), ...fork('old', 150) },
    {},
    'y',
  ],
  'not one from another shard': [at('own', 100), at('theirs', 900), {}, 'x'],
  'not one from a shard that has failed over since': [
    at('own', 100),
    at('earlier', 900),
    fork('earlier', 950),
    'x',
  ],
  'one whose former peer leads another shard': [
    at('own', 100),
    at('own', 200),
    fork('own', 50),
    'y',
  ],
  'either of two histories that nothing links, with consent': [
    at('own', 100),
    at('unknown', 900),
    {},
    'y',
    /different replication history/,
  ],
  'one that Redis 6.0 says never had a link, with consent': [
    at('a', 1, 1_797_819_635),
    at('b', 1, 1_797_819_635),
    {},
    'x',
    /since it started/,
  ],
};

describe('for a dead primary, fix promotes', () => {
  for (const [title, [x, y, other, heir, loss]] of Object.entries(CASES)) {
    it(title, () => {
      const { nodes, entryId } = fakeTopology([
        { name: 'a', slots: '0-99', info: { master_replid: 'theirs', ...other } },
        { name: 'b', slots: '100-199' },
        { name: 'dead', slots: '200-16383', dead: true },
        { name: 'x', replicaOf: 'dead', info: x },
        { name: 'y', replicaOf: 'dead', info: y },
      ]);
      const topology = topologyOf(
        nodes.map((node) => (node.report ? node : { ...node, absence: REFUSED })),
        entryId,
      );
      const { steps, dataLoss } = planFix({ topology }, { acceptDataLoss: true });
      expect(steps[0]).to.include({ kind: 'failover', node: idOf(heir) });
      expect(dataLoss.join()).to.match(loss ?? /^$/);
    });
  }
});
