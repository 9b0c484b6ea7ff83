import { expect } from 'chai';
import fc from 'fast-check';
import { nodesIn, planEvacuate, verdictOn } from '../../src/planning/evacuate.js';
import { summarizeShards } from '../../src/topology/summary.js';
import { expectError } from '../support/errors.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';
import { afterSteps, anyShards } from '../support/paper-cluster.js';

const verdict = (nodes: FakeNode[], place: string) =>
  verdictOn(summarizeShards(fakeTopology(nodes)), nodesIn(fakeTopology(nodes), place));

describe('evacuating', () => {
  it('takes one failover for each primary there, or refuses if one has no heir elsewhere', () =>
    fc.assert(
      fc.asyncProperty(anyShards(), async (nodes) => {
        const host = nodes[0].host!;
        const topology = fakeTopology(nodes);
        const plan = () => planEvacuate(topology, nodesIn(topology, host));
        const primaries = nodes.filter((node) => node.slots && node.host === host);
        expect(verdict(nodes, host).safe).to.equal(false);
        if (
          primaries.some(({ name }) => !nodes.some((n) => n.replicaOf === name && n.host !== host))
        ) {
          await expectError('no-replica', plan);
          return;
        }
        expect(plan().steps).to.have.length(primaries.length);
        const after = afterSteps(nodes, plan().steps);
        expect(after.filter((node) => node.slots && node.host === host)).to.be.empty;
        expect(verdict(after, host).safe).to.equal(true);
        expect(planEvacuate(fakeTopology(after), nodesIn(topology, host)).steps).to.be.empty;
      }),
    ));

  const NODES: FakeNode[] = [
    { name: 'p', host: 'a', zone: 'east', slots: '0-99' },
    { name: 'near', host: 'b', zone: 'east', replicaOf: 'p' },
    { name: 'far', host: 'c', zone: 'west', replicaOf: 'p' },
  ];

  it('leaves a zone altogether', () => {
    const topology = fakeTopology(NODES);
    const { steps } = planEvacuate(topology, nodesIn(topology, 'east'));
    expect(steps).to.eql([{ kind: 'failover', node: idOf('far'), mode: 'coordinated' }]);
  });

  it('is not safe while a primary elsewhere is down', () => {
    expect(verdict([{ ...NODES[0], dead: true }, ...NODES.slice(1)], 'c').safe).to.equal(false);
  });

  it('asks for a replica that is only away before it offers to add one', async () => {
    const topology = fakeTopology([NODES[0], NODES[1], { ...NODES[2], dead: true }]);
    const { remedy } = await expectError('no-replica', () =>
      planEvacuate(topology, nodesIn(topology, 'east')),
    );
    expect(remedy).to.match(/^If you can, bring back c:\d+\./);
  });

  it('lists the places when given another', async () => {
    const { remedy } = await expectError('unknown-place', () => verdict(NODES, 'north'));
    expect(remedy).to.equal('Its hosts are a, b and c. Its zones are east and west.');
  });
});
