import fc from 'fast-check';
import type { Goal } from '../../src/planning/declared/spec.js';
import type { Step } from '../../src/planning/plan.js';
import { apportion } from '../../src/planning/shares.js';
import { simulate } from '../../src/planning/simulate.js';
import { SLOT_COUNT } from '../../src/topology/slots.js';
import { nodeById } from '../../src/topology/topology.js';
import { fakeTopology, idOf, type FakeNode } from './fake-topology.js';

const host = fc.nat(3).map((n) => `10.0.0.${n + 1}`);

/** Shards of any size on four hosts. Primary 1 is `p1`, and its replicas are `r1.0` and so on. */
export const anyShards = (least = 1, most = 5) =>
  fc
    .array(
      fc.record({
        hosts: fc.array(host, { minLength: 1, maxLength: 3 }),
        size: fc.integer({ min: 1, max: 3 }),
      }),
      { minLength: least, maxLength: most },
    )
    .map((shards) => {
      const sizes = apportion(
        SLOT_COUNT,
        shards.map(({ size }) => size),
      );
      let first = 0;
      return shards.flatMap(({ hosts: [own, ...others] }, i): FakeNode[] => [
        {
          name: `p${i}`,
          host: own,
          slots: `${first}-${(first += sizes[i]) - 1}`,
          info: { db0: `keys=${sizes[i]}` },
        },
        ...others.map((host, j) => ({ name: `r${i}.${j}`, host, replicaOf: `p${i}` })),
      ]);
    });

/** A cluster, or none, with some servers beside it, and a file that lists some of them all. */
export const anyStartAndFile = fc
  .record({
    members: anyShards(0),
    spares: fc.array(fc.record({ host, unjoined: fc.boolean() }), { minLength: 1, maxLength: 5 }),
    listed: fc.array(fc.nat(3), { minLength: 20, maxLength: 20 }),
    weights: fc.oneof(
      fc.constant([]),
      fc.array(fc.constantFrom(undefined, undefined, 0, 1, 2, 0.5), {
        minLength: 20,
        maxLength: 20,
      }),
    ),
    replicas: fc.nat(2),
    fewer: fc.nat(2),
  })
  .map(({ members, spares, listed, weights, replicas, fewer }) => {
    const extra = spares.map((spare, i) => ({
      name: `n${i}`,
      ...spare,
      unjoined: spare.unjoined || members.length === 0,
    }));
    const nodes: FakeNode[] = [...members, ...extra];
    const file = nodes
      .filter(({ unjoined }, i) => unjoined || listed[i] > 0)
      .map(({ name }, i) => ({ name, weight: weights[i] as number | undefined }));
    const most = Math.floor(file.filter(({ weight }) => weight !== 0).length / (replicas + 1));
    return { nodes, file, replicas, most, shards: Math.max(1, most - fewer) };
  })
  .filter(({ most }) => most > 0);

export function goalOf(
  nodes: FakeNode[],
  wanted: { file: { name: string; weight?: number }[]; shards: number; replicas: number },
): Goal {
  const topology = fakeTopology(nodes);
  const members = wanted.file.map(({ name, weight }) => ({
    ...nodeById(topology, idOf(name)),
    weight,
  }));
  return { shards: wanted.shards, replicas: wanted.replicas, members };
}

/**
 * The nodes as they would describe themselves after some steps. With `following`, a drained primary
 * and its replicas follow the last of its slots, as on most servers.
 */
export function afterSteps(start: FakeNode[], steps: readonly Step[], following = false) {
  const names = new Map(start.map(({ name }) => [idOf(name), name]));
  return steps.reduce((nodes, step) => {
    const { byId } = simulate(fakeTopology(nodes), [step]);
    const followed = new Map(
      (following && step.kind === 'move-slots' ? step.moves : [])
        .filter(({ from }) => byId.get(from)!.slots.isEmpty)
        .map(({ from, to }) => [from, to]),
    );
    return nodes.flatMap((node): FakeNode[] => {
      const now = byId.get(idOf(node.name));
      if (!now) return [];
      const joins = step.kind === 'join' && step.nodes.includes(now.id);
      const leaves = step.kind === 'reset' && step.node === now.id;
      const primaryId = followed.get(now.primaryId ?? now.id) ?? now.primaryId;
      return [
        {
          ...node,
          slots: now.slots.toString(),
          replicaOf: names.get(primaryId ?? ''),
          unjoined: leaves || (node.unjoined && !joins),
          info: { db0: `keys=${now.slots.size}` },
          ...(step.kind === 'move-slots' && { migrating: {}, importing: {} }),
        },
      ];
    });
  }, start);
}
