import { expect } from 'chai';
import { epochLaggards } from '../../src/migration/epoch-rule.js';
import { Pacer } from '../../src/migration/key-by-key/pacer.js';
import { parseServerInfo } from '../../src/topology/server-info.js';
import { readsDumpsOf } from '../../src/topology/server-traits.js';
import { reachableNodes } from '../../src/topology/topology.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';

describe('the epoch rule', () => {
  function laggards(changes: Record<string, Partial<FakeNode>>) {
    const nodes: FakeNode[] = [
      { name: 'source', epoch: 9 },
      { name: 'target', epoch: 2 },
      { name: 'third', epoch: 3 },
      { name: 'replica', epoch: 9, replicaOf: 'source' },
    ];
    const topology = fakeTopology(nodes.map((node) => ({ ...node, ...changes[node.name] })));
    const [source, target] = reachableNodes(topology);
    const found = epochLaggards({ topology, source, target }).map(({ id }) => id);
    return nodes.map(({ name }) => name).filter((name) => found.includes(idOf(name)));
  }

  it("holds a move until every node has heard of the source's epoch", () => {
    expect(laggards({})).to.eql([]);
    for (const name of ['target', 'third', 'replica']) {
      expect(laggards({ [name]: { heardOfEpoch: 8 } })).to.eql([name]);
    }
  });

  it('holds it while the source may still raise its epoch to break a tie', () => {
    expect(laggards({ target: { epoch: 9 } })).to.eql(['target']);
    expect(laggards({ third: { epoch: 9 } })).to.eql(['third']);
    expect(laggards({ third: { epoch: 10 } })).to.eql([]);
  });

  it('does not wait for a node that is dead or has not joined', () => {
    expect(laggards({ third: { epoch: 9, dead: true } })).to.eql([]);
    expect(laggards({ third: { epoch: 0, heardOfEpoch: 0, unjoined: true } })).to.eql([]);
  });
});

describe('the pacer', () => {
  const settledBudget = (msPerKey: number) => {
    const pacer = new Pacer();
    pacer.recordTrip(0.2);
    for (let n = 0; n < 50; n++) pacer.recordRun(pacer.budget, 0.2 + pacer.budget * msPerKey);
    return pacer.budget;
  };

  it('sizes each MIGRATE by how long the source takes', () => {
    for (const msPerKey of [0.002, 0.01]) {
      expect(settledBudget(msPerKey) * msPerKey).to.be.within(2.5, 3.5);
    }
  });

  it('keeps a burst to about 20 ms of the source, near it or a millisecond away', () => {
    for (const tripMs of [0.2, 1]) {
      const pacer = new Pacer();
      pacer.recordTrip(tripMs);
      for (let n = 0; n < 50; n++) pacer.recordRun(pacer.budget, tripMs + pacer.budget * 0.01);
      expect(pacer.burstBudget * 0.01).to.be.within(18, 22);
    }
  });

  it('rests when the source stays slow, but not for one slow trip', () => {
    const pacer = new Pacer();
    const rests = [1, 60, 1, 60, 60, 1].map((ms) => pacer.recordTrip(ms) > 0);
    expect(rests).to.eql([false, false, false, false, true, false]);
  });
});

describe('DUMP formats', () => {
  const server = (name: string) => parseServerInfo(name.replace(' ', '_version:'));
  const cases: [string, string, boolean][] = [
    ['redis 6.0.16', 'redis 7.0.15', true],
    ['redis 7.0.15', 'redis 6.2.0', false],
    ['redis 8.0.2', 'redis 7.4.0', true],
    ['redis 8.8.0', 'redis 8.6.3', false],
    ['redis 7.2.4', 'valkey 8.1.1', true],
    ['valkey 8.1.1', 'redis 8.0.2', true],
    ['redis 8.0.2', 'valkey 9.1.2', false],
    ['valkey 9.1.2', 'valkey 8.1.1', false],
  ];
  for (const [from, to, crosses] of cases) {
    it(`${crosses ? 'cross' : 'do not cross'} from ${from} to ${to}`, () => {
      expect(readsDumpsOf(server(to), server(from))).to.equal(crosses);
    });
  }
});
