import { expect } from 'chai';
import fc from 'fast-check';
import type { Evidence } from '../../../src/diagnosis/evidence.js';
import { repairSchema } from '../../../src/formats/repair-schema.js';
import type { Plan } from '../../../src/planning/plan.js';
import { goneNodes, mayBeGone } from '../../../src/planning/repair/absent.js';
import { planFix } from '../../../src/planning/repair/fix.js';
import { simulate } from '../../../src/planning/simulate.js';
import { contestedSlots, openSlotsOf, uncoveredSlots } from '../../../src/topology/ownership.js';
import { SlotSet } from '../../../src/topology/slots.js';
import { topologyOf, type Absence, type Topology } from '../../../src/topology/topology.js';
import { kindsOf } from '../../support/damage.js';
import {
  fakeReplies,
  fakeTopology,
  idOf,
  topologyFromReplies,
  type FakeNode,
} from '../../support/fake-topology.js';

const REFUSED: Absence = {
  reason: 'unreachable',
  why: 'refused',
  detail: 'refused the connection',
};
const FROZEN: Absence = { reason: 'timeout', detail: 'did not answer within 5s' };
const LOADING: Absence = { reason: 'loading', detail: 'is loading its data' };
const TROUBLED_SLOTS = 6;

type Keys = Map<string, Map<number, number>>;

function evidenceOf(nodes: FakeNode[], keyCounts: Keys = new Map(), absence = REFUSED): Evidence {
  const { nodes: members, entryId } = fakeTopology(nodes);
  const topology = topologyOf(
    members.map((node) => (node.report ? node : { ...node, absence })),
    entryId,
  );
  return { topology, keyCounts };
}

/** A few slots with any claims, marks and keys at all, on shards of which some have died. */
const brokenCluster = fc.integer({ min: 2, max: 5 }).chain((size) => {
  const peer = fc.option(fc.nat(size - 1), { freq: 2, nil: undefined });
  const inSlot = fc.record({ claims: fc.nat(2), peer, keys: fc.nat(2) });
  const shard = fc.record({
    dead: fc.nat(4).map((roll) => roll === 4),
    replicas: fc.nat(2),
    hasOthers: fc.boolean(),
    slots: fc.array(inSlot, { minLength: TROUBLED_SLOTS, maxLength: TROUBLED_SLOTS }),
  });
  return fc.array(shard, { minLength: size, maxLength: size }).map((shards) => {
    const keys: Keys = new Map();
    const nodes = shards.flatMap(({ replicas, hasOthers, slots, ...rest }, index): FakeNode[] => {
      const [name, dead] = [`p${index}`, rest.dead && index > 0];
      const owned = [...slots.keys()].filter((slot) => slots[slot].claims === 2 && !dead);
      const marks = (own: boolean) =>
        Object.fromEntries(
          slots.flatMap(({ peer }, slot) =>
            peer === undefined || owned.includes(slot) !== own ? [] : [[slot, `p${peer}`]],
          ),
        );
      const held = slots.map(({ keys }, slot) => [slot, keys] as const).filter(([, n]) => n > 0);
      if (!dead) keys.set(idOf(name), new Map(held));
      const others = hasOthers ? [`${100 + index * 3000}-${3000 + index * 3000}`] : [];
      return [
        {
          name,
          dead,
          slots: [...owned, ...others].join(),
          migrating: marks(true),
          importing: marks(false),
        },
        ...Array.from({ length: replicas }, (_, n) => ({
          name: `r${index}.${n}`,
          replicaOf: name,
        })),
      ];
    });
    return { nodes, keys };
  });
});

/** Follows the keys through a plan. It fails where a server would delete one or refuse to send it. */
function followKeys({ steps }: Plan, start: Topology, keys: Keys) {
  let topology = start;
  const send = (from: string, to: string, slot: number) => {
    const amount = keys.get(from)?.get(slot) ?? 0;
    if (amount === 0) return;
    keys.get(from)!.delete(slot);
    keys.set(to, (keys.get(to) ?? new Map()).set(slot, amount + (keys.get(to)?.get(slot) ?? 0)));
  };
  for (const step of steps) {
    const after = simulate(topology, [step]);
    const kind = kindsOf({ steps: [step] })[0];
    if (!['close-slots', 'release-slots'].includes(kind)) {
      expect(contestedSlots(topology).size, `contested slots before ${kind}`).to.equal(0);
    }
    if (step.kind === 'repair' && step.repair.kind === 'return-keys') {
      for (const slot of step.repair.slots) {
        const owner = topology.nodes.find((node) => node.slots.has(slot))!;
        expect(owner.migrating.has(slot), 'the owner would redirect').to.be.false;
        send(step.repair.node, owner.id, slot);
      }
    }
    if (step.kind === 'move-slots') {
      for (const { from, to, slots } of step.moves) for (const slot of slots) send(from, to, slot);
      for (const { from } of step.moves) {
        if (!after.byId.get(from)!.slots.isEmpty) continue;
        expect(keys.get(from)?.size ?? 0, 'slots with keys on an emptied primary').to.equal(0);
      }
    }
    topology = after;
  }
  return topology;
}

/** The cluster as it would be observed once the news has spread. */
function observedAgain(topology: Topology, nodes: FakeNode[]): FakeNode[] {
  const nameOf = (id?: string) => nodes.find(({ name }) => idOf(name) === id)?.name;
  return topology.nodes.map(({ id, slots, primaryId, report }) => ({
    name: nameOf(id)!,
    slots: slots.toString(),
    replicaOf: nameOf(primaryId),
    dead: !report,
  }));
}

const shards = (last: Partial<FakeNode> = {}): FakeNode[] => [
  { name: 'a', slots: '0-4999' },
  { name: 'b', slots: '5000-9999' },
  { name: 'c', slots: '10000-16383', ...last },
];

describe('planFix', () => {
  it('leaves each slot one owner with all its keys, and then has nothing to do', () => {
    fc.assert(
      fc.property(brokenCluster, ({ nodes, keys: given }) => {
        const keys = structuredClone(given);
        const evidence = evidenceOf(nodes, given);
        const plan = planFix(evidence, { acceptDataLoss: true });
        const after = followKeys(plan, evidence.topology, keys);
        expect(uncoveredSlots(after).plus(contestedSlots(after)).size).to.equal(0);
        for (const node of after.nodes) {
          if (!node.report) expect(node.slots.size).to.equal(0);
          expect(openSlotsOf(node).size).to.equal(0);
          expect(SlotSet.of(keys.get(node.id)?.keys() ?? []).minus(node.slots).size).to.equal(0);
        }
        const again = evidenceOf(observedAgain(after, nodes), keys);
        expect(planFix(again, { acceptDataLoss: true }).steps).to.deep.equal([]);
      }),
      { numRuns: 150 },
    );
  });

  it('takes nothing from a primary that is frozen or loading', () => {
    fc.assert(
      fc.property(brokenCluster, fc.constantFrom(FROZEN, LOADING), ({ nodes, keys }, absence) => {
        const evidence = evidenceOf(
          nodes.filter(({ replicaOf }) => !replicaOf),
          keys,
          absence,
        );
        const plan = planFix(evidence, { acceptDataLoss: true });
        const after = simulate(evidence.topology, plan.steps);
        expect(plan.dataLoss).to.deep.equal([]);
        for (const { id, slots } of evidence.topology.nodes.filter(({ report }) => !report)) {
          expect(after.byId.get(id)?.slots.toString()).to.equal(slots.toString());
        }
      }),
      { numRuns: 50 },
    );
  });

  it('gives repairs that a saved plan can hold', () => {
    fc.assert(
      fc.property(brokenCluster, ({ nodes, keys }) => {
        for (const step of planFix(evidenceOf(nodes, keys)).steps) {
          if (step.kind !== 'repair') continue;
          const { repair } = step;
          const saved = 'slots' in repair ? { ...repair, slots: `${repair.slots}` } : repair;
          expect(repairSchema.parse(saved)).to.deep.equal(repair);
        }
      }),
      { numRuns: 20 },
    );
  });

  it('promotes by vote without consent to loss, and by takeover only with it', () => {
    const nodes = [...shards({ dead: true }), { name: 'r', replicaOf: 'c' }];
    const elected = planFix(evidenceOf(nodes));
    expect(elected.steps).to.deep.equal([{ kind: 'failover', node: idOf('r'), mode: 'force' }]);
    expect(elected.dataLoss).to.be.empty;

    nodes[1].dead = true;
    const lossy = planFix(evidenceOf([...nodes, { name: 's', replicaOf: 'b' }]));
    expect(lossy.steps.map((step: any) => step.mode)).to.deep.equal(['takeover', 'force']);
    expect(lossy.dataLoss).to.have.length(1);
  });

  it('gives up a shard by the cause of its silence, however that is worded', () => {
    const isGivenUp = (absence: Absence) =>
      planFix(evidenceOf(shards({ dead: true }), undefined, absence), { acceptDataLoss: true })
        .dataLoss.length > 0;
    const wording = fc.oneof(fc.string(), fc.constantFrom(REFUSED.detail, FROZEN.detail));
    fc.assert(
      fc.property(wording, (detail) => {
        expect(isGivenUp({ ...REFUSED, detail })).to.equal(true);
        expect(isGivenUp({ ...FROZEN, detail })).to.equal(false);
        expect(isGivenUp({ reason: 'unreachable', detail })).to.equal(false);
      }),
      { numRuns: 30, examples: [[REFUSED.detail], [FROZEN.detail]] },
    );
  });

  it('lets no dead shard hold up a repair that does not concern it', () => {
    const nodes = shards({ dead: true });
    nodes[1].importing = { 7: 'a' };
    const plan = planFix(evidenceOf(nodes));
    expect(kindsOf(plan)).to.deep.equal(['move-slots']);
    expect(plan.dataLoss).to.be.empty;
    expect(plan.warnings.join()).to.include('--accept-data-loss');
  });

  it('touches nothing while a frozen primary has the better claim to live slots', () => {
    const nodes = shards({ dead: true, slots: '0,10000-16383' });
    const plan = planFix(evidenceOf(nodes, undefined, FROZEN), { acceptDataLoss: true });
    expect(plan.steps).to.be.empty;
    expect(plan.warnings.join()).to.include('the real owner');
  });

  it("corrects a view that has a stranger's slots on their old owner, before any epoch rises", () => {
    const [a, x] = [{ name: 'a' }, { name: 'x', slots: '300-16383' }];
    const now = fakeReplies([{ ...a, slots: '100-299' }, x, { name: 'b', slots: '0-99' }]);
    const [, outdated] = fakeReplies([{ ...a, slots: '0-199' }, x]);
    const { steps } = planFix({ topology: topologyFromReplies([now[0], outdated, now[2]]) });
    const kinds = kindsOf({ steps });
    const corrected = steps
      .slice(0, kinds.indexOf('raise-epoch'))
      .flatMap((step) =>
        step.kind === 'repair' && step.repair.kind === 'own-slots' ? `${step.repair.slots}` : [],
      );
    expect(corrected).to.have.members(['0-99', '200-299']);
  });

  it('points a replica of a replica at the primary of its chain', () => {
    const nodes = [...shards(), { name: 'r', replicaOf: 'b' }, { name: 's', replicaOf: 'r' }];
    expect(planFix(evidenceOf(nodes)).steps).to.deep.equal([
      { kind: 'replicate', replicas: [{ node: idOf('s'), primary: idOf('b') }] },
    ]);
  });

  it('clears the marks of a replica through its primary', () => {
    const nodes = [...shards(), { name: 'r', replicaOf: 'b', importing: { 7: 'a' } }];
    expect(planFix(evidenceOf(nodes)).steps).to.deep.equal([
      { kind: 'repair', repair: { kind: 'close-slots', node: idOf('b'), slots: SlotSet.of([7]) } },
    ]);
  });
});

describe('a node that refuses connections', () => {
  const nodes = [
    { name: 'a', slots: '0-99' },
    { name: 'b', slots: '100-16383', dead: true },
  ];

  it('is worth another look while a peer lists a link to it, as it does at each try to dial', () => {
    const replies = fakeReplies(nodes).map((reply) => ({
      ...reply,
      nodesText: reply.nodesText.replace(',fail', '').replace('disconnected', 'connected'),
    }));
    const { nodes: members, entryId } = topologyFromReplies(replies);
    const dialled = topologyOf(
      members.map((node) => (node.report ? node : { ...node, absence: REFUSED })),
      entryId,
    );
    expect([goneNodes(dialled).size, mayBeGone(dialled)]).to.eql([0, true]);
  });

  it('is not, once it is known to be gone, and nor is a frozen one', () => {
    expect(mayBeGone(evidenceOf(nodes).topology)).to.equal(false);
    expect(mayBeGone(evidenceOf(nodes, new Map(), FROZEN).topology)).to.equal(false);
  });
});
