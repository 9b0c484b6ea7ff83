import { expect } from 'chai';
import type { Step } from '../../src/planning/plan.js';
import { planReunion } from '../../src/planning/reunion.js';
import { SlotSet } from '../../src/topology/slots.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';

const before = fakeTopology([
  { name: 'source', slots: '0-99' },
  { name: 'heir', replicaOf: 'source' },
  { name: 'target', slots: '100-16383' },
  { name: 'other', replicaOf: 'target' },
]);
const move: Step = {
  kind: 'move-slots',
  moves: [{ from: idOf('source'), to: idOf('target'), slots: SlotSet.parse('0-9') }],
};
const home = [{ node: idOf('source'), primary: idOf('heir') }];

function returning(changes: FakeNode[], steps = [move]) {
  const astray: FakeNode[] = [
    { name: 'heir', slots: '10-99' },
    { name: 'target', slots: '0-9,100-16383' },
    { name: 'source', replicaOf: 'target' },
    { name: 'other', replicaOf: 'target' },
  ];
  const after = astray.map((node) => changes.find(({ name }) => name === node.name) ?? node);
  return planReunion({ steps }, before, fakeTopology(after)).replicas;
}

describe('a source that was replaced during its move', () => {
  it('goes back to its heir, from the target or from following nobody', () => {
    expect(returning([])).to.eql(home);
    expect(returning([{ name: 'source' }])).to.eql(home);
  });

  it('stays if it is down, or if its shard is whole or has no slots left', () => {
    expect(returning([{ name: 'source', dead: true }])).to.eql([]);
    expect(returning([{ name: 'source', replicaOf: 'heir' }])).to.eql([]);
    expect(returning([{ name: 'other', replicaOf: 'heir' }])).to.eql([]);
    expect(returning([{ name: 'heir' }, { name: 'target', slots: '0-16383' }])).to.eql([]);
  });

  it('stays where the plan has put it', () => {
    const replicas = [{ node: idOf('source'), primary: idOf('target') }];
    expect(returning([], [move, { kind: 'replicate', replicas }])).to.eql([]);
  });
});
