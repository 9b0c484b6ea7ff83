import { expect } from 'chai';
import fc from 'fast-check';
import { formatPlanFile, parsePlanFile } from '../../../src/formats/plan-file.js';
import { planApply } from '../../../src/planning/declared/apply.js';
import { movesOf, planOf, type Step } from '../../../src/planning/plan.js';
import { planRemainder } from '../../../src/planning/saved/remainder.js';
import { SlotSet } from '../../../src/topology/slots.js';
import { expectError } from '../../support/errors.js';
import { fakeTopology, idOf, type FakeNode } from '../../support/fake-topology.js';
import { afterSteps, anyStartAndFile, goalOf } from '../../support/paper-cluster.js';

function save(nodes: FakeNode[], steps: readonly Step[]) {
  const topology = fakeTopology(nodes);
  return parsePlanFile(formatPlanFile(planOf('test', topology, { steps }), topology), 'plan.json');
}

const NODES: FakeNode[] = [
  { name: 'a', slots: '0-99', info: { db0: 'keys=1' } },
  { name: 'b', slots: '100-199' },
  { name: 'c', slots: '200-299' },
  { name: 'd', slots: '300-16383' },
  { name: 'a1', replicaOf: 'a' },
  { name: 'a2', replicaOf: 'a' },
  { name: 'd1', replicaOf: 'd' },
];
const move = (from: string, to: string, slots: string): Step => ({
  kind: 'move-slots',
  moves: [{ from: idOf(from), to: idOf(to), slots: SlotSet.parse(slots) }],
});
const promote = (name: string, mode: 'coordinated' | 'force' = 'coordinated'): Step => ({
  kind: 'failover',
  node: idOf(name),
  mode,
});
const changed = (changes: Record<string, Partial<FakeNode>>, nodes = NODES) =>
  fakeTopology(nodes.map((node) => ({ ...node, ...changes[node.name] })));

describe('what is left of a saved plan', () => {
  it('is exactly the steps that have not run, wherever it was cut', () => {
    fc.assert(
      fc.property(
        anyStartAndFile,
        fc.nat(),
        fc.boolean(),
        ({ nodes, ...wanted }, cut, following) => {
          const { steps } = planApply(fakeTopology(nodes), goalOf(nodes, wanted));
          const saved = save(nodes, steps);
          const done = cut % (steps.length + 1);
          const halfway = afterSteps(nodes, steps.slice(0, done), following);
          const rest = planRemainder(saved, fakeTopology(halfway)).steps;
          if (!following) expect(rest).to.eql(steps.slice(done));
          const end = afterSteps(halfway, rest, following);
          expect(end).to.eql(afterSteps(nodes, steps, following));
          expect(planRemainder(saved, fakeTopology(end)).steps).to.be.empty;
        },
      ),
      { numRuns: 60 },
    );
  });

  const reshard = save(NODES, [move('a', 'b', '0-9')]);

  it('includes the open slots of a move, even one that the target has taken', () => {
    const now = changed({
      a: { slots: '4-99', migrating: { 3: 'b', 4: 'b' } },
      b: { slots: '0-3,100-199', importing: { 4: 'a' } },
    });
    expect(movesOf(planRemainder(reshard, now)).map(({ slots }) => `${slots}`)).to.eql(['3-9']);
  });

  it('is not upset by changes elsewhere', () => {
    const now = afterSteps([...NODES, { name: 'new' }], [move('c', 'd', '200'), promote('d1')]);
    expect(planRemainder(reshard, fakeTopology(now)).steps).to.eql(reshard.steps);
  });

  it('is stale when its slots or nodes have changed', async () => {
    for (const step of [
      move('a', 'c', '5'),
      move('c', 'b', '200'),
      move('a', 'c', '50'),
      promote('a1'),
    ]) {
      await expectError('stale-plan', () =>
        planRemainder(reshard, fakeTopology(afterSteps(NODES, [step]))),
      );
    }
    await expectError('stale-plan', () =>
      planRemainder(reshard, changed({ a: { migrating: { 1: 'c' } } })),
    );
  });

  it('is stale when the replica that was to stay has died, or a dead primary is back', async () => {
    const removal = save(NODES, [{ kind: 'remove', node: idOf('a1'), shutdown: false }]);
    await expectError('stale-plan', () => planRemainder(removal, changed({ a2: { dead: true } })));
    const forced = save(
      NODES.map((node) => ({ ...node, dead: node.name === 'a' })),
      [promote('a1', 'force')],
    );
    await expectError('stale-plan', () => planRemainder(forced, fakeTopology(NODES)));
  });

  it('knows another cluster', async () => {
    const other = fakeTopology([{ name: 'x', slots: '0-16383' }]);
    await expectError('other-cluster', () => planRemainder(reshard, other));
  });

  it('finds the data loss that a file does not admit', () => {
    const assign: Step = {
      kind: 'assign-slots',
      assignments: [{ node: idOf('b'), slots: SlotSet.of([0]) }],
    };
    const rehome: Step = {
      kind: 'replicate',
      replicas: [{ node: idOf('d1'), primary: idOf('b') }],
    };
    const cases: [Step, Record<string, Partial<FakeNode>>][] = [
      [promote('a1', 'force'), {}],
      [assign, { a: { slots: '1-99' } }],
      [rehome, { d: { dead: true } }],
    ];
    for (const [step, changes] of cases) {
      const nodes = NODES.map((node) => ({ ...node, ...changes[node.name] }));
      const saved = save(nodes, [step]);
      expect(saved.dataLoss).to.be.empty;
      expect(planRemainder(saved, fakeTopology(nodes)).dataLoss, step.kind).not.to.be.empty;
    }
  });
});
