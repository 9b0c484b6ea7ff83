import { expect } from 'chai';
import { planDelNode } from '../../src/planning/del-node.js';
import { SlotSet } from '../../src/topology/slots.js';
import { nodeById, topologyOf } from '../../src/topology/topology.js';
import { expectError } from '../support/errors.js';
import { fakeTopology, idOf } from '../support/fake-topology.js';

describe('removing the target of an atomic migration', () => {
  const job = {
    id: 'job',
    from: idOf('a'),
    to: idOf('b'),
    slots: SlotSet.parse('0-9'),
    status: 'running',
    state: 'snapshotting',
    error: '',
    retries: 0,
  } as const;
  const { nodes, entryId } = fakeTopology([{ name: 'a', slots: '0-16383' }, { name: 'b' }]);
  const topology = topologyOf(
    nodes.map((node) => ({ ...node, report: { ...node.report!, jobs: [job] } })),
    entryId,
  );
  const plan = (drain: boolean) =>
    planDelNode(topology, { node: nodeById(topology, idOf('b')), drain, shutdown: false });

  it('is refused, though it has no slot yet', () =>
    expectError('migration-running', () => plan(false)));

  it('sees the job through and gives the slots back, with a drain', () => {
    expect(plan(true).steps.map(({ kind }) => kind)).to.eql(['move-slots', 'move-slots', 'remove']);
  });
});
