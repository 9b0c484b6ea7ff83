import { sumOf } from '../../collections/totals.js';
import { required, usageError } from '../../errors/rct-error.js';
import { uncoveredSlots } from '../../topology/ownership.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import { nameOf, nodeById, type Topology } from '../../topology/topology.js';
import type { AssignSlotsStep, MoveSlotsStep } from '../plan.js';
import { balanceMoves } from '../rebalance.js';
import { apportion, splitSlots } from '../shares.js';
import type { PlannedShard } from './arrange.js';
import { statedWeight } from './spec.js';

const weightOf = ({ members }: PlannedShard): number => statedWeight(members) ?? 1;

/** Gives the slots that have no owner to the shards that are below their share. */
export function assignment(topology: Topology, shards: readonly PlannedShard[]): AssignSlotsStep {
  const weights = shards.map(weightOf);
  const shares =
    new Set(weights).size === 1
      ? splitSlots(shards.length).map(({ size }) => size)
      : apportion(SLOT_COUNT, weights);
  let left = uncoveredSlots(topology);
  const assignments = shards.flatMap(({ primary: { id } }, index) => {
    const slots = left.lowest(
      required(shares[index], 'a share') - nodeById(topology, id).slots.size,
    );
    left = left.minus(slots);
    return slots.isEmpty ? [] : [{ node: id, slots }];
  });
  return { kind: 'assign-slots', assignments };
}

/** Brings each shard to its share, and drains those that do not stay. */
export function balancing(topology: Topology, shards: readonly PlannedShard[]): MoveSlotsStep {
  const total = sumOf(shards, weightOf);
  const starved = shards.find((shard) => (weightOf(shard) * SLOT_COUNT) / total < 1 - 1e-9);
  if (starved) {
    throw usageError(
      'bad-weights',
      `At weight ${weightOf(starved)}, the shard of ${nameOf(starved.primary)} would get less than one slot.`,
      'Bring the weights closer together.',
    );
  }
  const owners = topology.nodes.filter(({ slots }) => !slots.isEmpty);
  const weights = new Map(owners.map(({ id }) => [id, 0]));
  for (const shard of shards) weights.set(shard.primary.id, weightOf(shard));
  return { kind: 'move-slots', moves: balanceMoves(topology, weights) };
}
