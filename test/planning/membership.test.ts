import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import { planAddNode } from '../../src/planning/add-node.js';
import { planCreate } from '../../src/planning/create.js';
import { planDelNode } from '../../src/planning/del-node.js';
import { planFailover } from '../../src/planning/failover.js';
import { bestReplica } from '../../src/planning/placement/best-replica.js';
import { crowding } from '../../src/planning/placement/crowding.js';
import type { Plan, Step } from '../../src/planning/plan.js';
import { splitSlots } from '../../src/planning/shares.js';
import { simulate } from '../../src/planning/simulate.js';
import { uncoveredSlots } from '../../src/topology/ownership.js';
import {
  nameOf,
  reachableNodes,
  shardOf,
  type Shard,
  type Topology,
} from '../../src/topology/topology.js';
import { fakeTopology, idOf, type FakeNode } from '../support/fake-topology.js';

const spot = fc.record({ host: fc.nat(3), zoned: fc.boolean() });
const placeAt = (host: number, zoned: boolean) => ({
  host: `10.0.0.${host}`,
  zone: zoned ? `z${host % 2}` : undefined,
});

/** Healthy shards of any size, with now and then a dead replica. */
const clusters = fc
  .record({
    zoned: fc.boolean(),
    shards: fc.array(fc.array(fc.tuple(fc.nat(3), fc.nat(7)), { minLength: 1, maxLength: 4 }), {
      minLength: 2,
      maxLength: 5,
    }),
  })
  .map(({ shards, zoned }) =>
    shards.flatMap((members, shard) =>
      members.map(([host, luck], index): FakeNode => ({
        name: `${shard}.${index}`,
        ...placeAt(host, zoned),
        ...(index === 0
          ? { slots: `${splitSlots(shards.length)[shard]}` }
          : { replicaOf: `${shard}.0`, dead: luck === 0 }),
      })),
    ),
  );

/** What a new look at the cluster would show after these steps. */
function observeAfter(fakes: FakeNode[], steps: readonly Step[]) {
  const { byId } = simulate(fakeTopology(fakes), steps);
  const joined = steps.flatMap((step) => (step.kind === 'join' ? step.nodes : []));
  return fakeTopology(
    fakes.flatMap((fake) => {
      const node = byId.get(idOf(fake.name));
      if (!node) return [];
      const replicaOf = fakes.find(({ name }) => idOf(name) === node.primaryId)?.name;
      const unjoined = fake.unjoined && !joined.includes(node.id);
      return [{ ...fake, slots: `${node.slots}`, replicaOf, unjoined }];
    }),
  );
}

const live = (topology: Topology, name: string) =>
  reachableNodes(topology).find(({ id }) => id === idOf(name))!;
const membersOf = ({ primary, replicas }: Shard) => [primary, ...replicas].filter((n) => n.report);

/** Every slot has one owner, and the plan names each shard that it leaves worse off. */
function expectSound(before: Topology, plan: Plan, after: Topology) {
  expect(uncoveredSlots(after).size).to.equal(0);
  expect(after.nodes.reduce((sum, { slots }) => sum + slots.size, 0)).to.equal(16384);
  for (const node of reachableNodes(after)) expect(shardOf(after, node)).to.not.equal(undefined);
  for (const shard of after.shards.filter(({ primary }) => !primary.slots.isEmpty)) {
    const [was, now] = [
      membersOf(shardOf(before, before.byId.get(shard.primary.id)!)!),
      membersOf(shard),
    ];
    const isWorse = crowding(now) > crowding(was) || (now.length === 1 && was.length > 1);
    if (isWorse) expect(plan.warnings.join()).to.include(`shard of ${nameOf(shard.primary)} `);
  }
}

describe('planning changes of membership', () => {
  it('create: from any point at which a run was cut, the rest leads to the same cluster', () => {
    const nodeLists = fc.array(spot, { minLength: 1, maxLength: 10, size: 'max' });
    fc.assert(
      fc.property(
        nodeLists,
        fc.nat(2),
        fc.infiniteStream(fc.boolean()),
        (spots, replicas, luck) => {
          const fakes = spots.map(({ host }, n) => ({
            name: `${n}`,
            ...placeAt(host, spots[0].zoned),
            unjoined: true,
          }));
          const shards = Math.max(1, Math.floor(fakes.length / (replicas + 1)));
          const planAfter = (steps: readonly Step[]) => {
            const topology = observeAfter(fakes, steps);
            return planCreate(topology, {
              nodes: fakes.map(({ name }) => live(topology, name)),
              shards,
            });
          };
          const whole = planAfter([]).steps;
          const some = <T>(items: readonly T[]) => items.filter(() => luck.next().value);
          const begun = whole.map((step) => {
            if (step.kind === 'assign-slots')
              return { ...step, assignments: some(step.assignments) };
            return step.kind === 'replicate' ? { ...step, replicas: some(step.replicas) } : step;
          });
          const resumed = [...begun, ...planAfter(begun).steps];
          expect(observeAfter(fakes, resumed)).to.deep.equal(observeAfter(fakes, whole));
          expect(uncoveredSlots(observeAfter(fakes, whole)).size).to.equal(0);
          expect(planAfter(whole).steps).to.be.empty;
        },
      ),
    );
  });

  it('create: says why a shard cannot be separated, and warns of fewer than three primaries', () => {
    const topology = fakeTopology(
      [1, 1, 1, 2].map((host, n) => ({ name: `${n}`, host: `10.0.0.${host}`, unjoined: true })),
    );
    const { warnings } = planCreate(topology, { nodes: reachableNodes(topology), shards: 2 });
    expect(warnings).to.have.length(2);
    expect(warnings[0]).to.include('fewer than 3 primaries');
    expect(warnings[1]).to.include('3 nodes on host 10.0.0.1 and only 2 shards');
  });

  it('create: attaches the remaining replicas after a failover', () => {
    const topology = fakeTopology([
      { name: 'a', replicaOf: 'd' },
      { name: 'b', slots: '8192-16383' },
      { name: 'c' },
      { name: 'd', slots: '0-8191' },
    ]);
    expect(planCreate(topology, { nodes: reachableNodes(topology), shards: 2 }).steps).to.eql([
      { kind: 'replicate', replicas: [{ node: idOf('c'), primary: idOf('b') }] },
    ]);
  });

  it('add-node: is sound, serves the neediest shard, and leaves nothing to do', () => {
    const ways = fc.constantFrom('primary', 'rebalance', 'replica');
    fc.assert(
      fc.property(clusters, fc.nat(3), ways, (members, host, as) => {
        const fakes = [
          ...members,
          { name: 'new', ...placeAt(host, !!members[0].zone), unjoined: true },
        ];
        const planOn = (topology: Topology) =>
          planAddNode(topology, { node: live(topology, 'new'), as, functionSources: [] });
        const before = fakeTopology(fakes);
        const plan = planOn(before);
        const after = observeAfter(fakes, plan.steps);
        expectSound(before, plan, after);
        expect(planOn(after).steps).to.be.empty;
        const node = live(after, 'new');
        const shards = before.shards.filter(({ primary }) => !primary.slots.isEmpty);
        const share = as === 'rebalance' ? 16384 / (shards.length + 1) : 0;
        expect(Math.abs(node.slots.size - share)).to.be.below(1);
        if (as !== 'replica') return;
        const need = (shard: Shard) =>
          membersOf(shard).length * 2 ** 40 +
          crowding([...membersOf(shard), node]) -
          crowding(membersOf(shard));
        const chosen = shards.find(({ primary }) => primary.id === node.primaryId)!;
        expect(need(chosen)).to.equal(Math.min(...shards.map(need)));
      }),
    );
  });

  it('del-node: is sound, and takes away that node alone', () => {
    fc.assert(
      fc.property(clusters, fc.nat(), (fakes, pick) => {
        const before = fakeTopology(fakes);
        const node = before.nodes[pick % fakes.length];
        const plan = planDelNode(before, { node, drain: true, shutdown: false });
        const after = simulate(before, plan.steps);
        expectSound(before, plan, after);
        expect([...after.byId.keys(), node.id]).to.have.members([...before.byId.keys()]);
        const undrained = () => planDelNode(before, { node, drain: false, shutdown: false });
        if (!node.slots.isEmpty) expect(undrained).to.throw(RctError, 'owns');
      }),
    );
  });

  it('failover: is sound, states a loss only when forced, and leaves nothing to do with --to', () => {
    const modes = fc.constantFrom('coordinated', 'force', 'takeover');
    fc.assert(
      fc.property(clusters, fc.nat(), modes, (fakes, pick, mode) => {
        const before = fakeTopology(fakes);
        const named = reachableNodes(before)[pick % reachableNodes(before).length];
        fc.pre(membersOf(shardOf(before, named)!).length > 1);
        const plan = planFailover(before, { named, mode });
        const after = observeAfter(fakes, plan.steps);
        expectSound(before, plan, after);
        expect(plan.dataLoss.length > 0).to.equal(mode !== 'coordinated');
        const now = after.byId.get(named.id)!;
        expect(now.role).not.to.equal(named.role);
        expect(planFailover(after, { named: now, to: shardOf(after, now)!.primary, mode }).steps).to
          .be.empty;
      }),
    );
  });

  it('picks a replica that is in sync, close behind and away from the other primaries', () => {
    const offset = (bytes: number) => ({ slave_repl_offset: bytes });
    const best = (dead: boolean) => {
      const topology = fakeTopology([
        { name: 'other', slots: '100-16383', host: '10.0.0.1' },
        { name: 'old', slots: '0-99', dead, info: { master_repl_offset: 9e6 } },
        { name: 'cut-off', replicaOf: 'old', info: { ...offset(8e6), master_link_status: 'down' } },
        { name: 'lagging', replicaOf: 'old', info: offset(1e6) },
        { name: 'crowding', replicaOf: 'old', host: '10.0.0.1', info: offset(9e6) },
        { name: 'apart', replicaOf: 'old', info: offset(9e6 - 50) },
      ]);
      return bestReplica(topology, topology.shards[0])!.id;
    };
    expect(best(false)).to.equal(idOf('apart'));
    expect(best(true)).to.equal(idOf('crowding'));
  });
});
