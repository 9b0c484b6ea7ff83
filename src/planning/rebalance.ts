import { sum } from '../collections/totals.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import type { Move } from '../topology/move.js';
import { uncoveredSlots } from '../topology/ownership.js';
import { slotTotal } from '../topology/slots.js';
import {
  entryAddress,
  nameOf,
  nodeById,
  primariesOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { finishOpenMoves } from './open-moves.js';
import { planOf, type Plan } from './plan.js';
import { apportion } from './shares.js';
import { movesToCounts } from './transfers.js';

export interface RebalanceGoal {
  /** By node ID. A primary that is not named has weight 1. */
  readonly weights: ReadonlyMap<string, number>;
  /** Nothing moves while every primary is within this many percent of its share. */
  readonly thresholdPercent: number;
  readonly skipEmpty: boolean;
}

export function planRebalance(observed: Topology, goal: RebalanceGoal): Plan {
  const { first, topology } = finishOpenMoves(observed);
  const weights = participants(topology, goal);
  const moves = balanceMoves(topology, weights);
  // A run that was cut short is finished, however little is left of it.
  const isDue =
    first.moves.length > 0 || exceedsThreshold(topology, weights, goal.thresholdPercent);
  const tolerated = `Every primary is within ${goal.thresholdPercent}% of its share. --threshold 0 evens them out exactly.`;
  return planOf('rebalance', observed, {
    steps: [first, { kind: 'move-slots', moves: isDue ? moves : [] }],
    notes: !isDue && moves.length > 0 ? [tolerated] : [],
  });
}

/** The weight of each primary that takes part in a rebalance. */
export function participants(
  topology: Topology,
  { weights, skipEmpty }: Pick<RebalanceGoal, 'weights' | 'skipEmpty'>,
): Map<string, number> {
  const uncovered = uncoveredSlots(topology);
  if (!uncovered.isEmpty) {
    throw refusal(
      'uncovered-slots',
      `Slots ${uncovered.brief()} have no owner, so there are no shares to even out.`,
      run('Repair the cluster first', 'fix', entryAddress(topology)),
    );
  }
  for (const [id, weight] of weights) {
    const node = nodeById(topology, id);
    // A drained primary may have become a replica, and the same command must still run.
    if (node.role === 'primary' || weight === 0) continue;
    throw usageError(
      'not-a-primary',
      `${nameOf(node)} is a replica, so it cannot have a weight.`,
      'Give the weight to the primary of its shard.',
    );
  }
  const takesPart = (node: ClusterNode): boolean =>
    !node.slots.isEmpty || weights.has(node.id) || (!skipEmpty && node.report !== undefined);
  const taking = primariesOf(topology).filter(takesPart);
  return new Map(taking.map(({ id }) => [id, weights.get(id) ?? 1]));
}

/** The fewest moves that leave each of these primaries within one slot of its weighted share. */
export function balanceMoves(topology: Topology, weights: ReadonlyMap<string, number>): Move[] {
  const nodes = [...weights.keys()].map((id) => nodeById(topology, id));
  if (![...weights.values()].some((weight) => weight > 0)) {
    throw usageError(
      'bad-weights',
      'Every primary has weight 0, so the slots have nowhere to go.',
      'Give at least one primary a weight above 0.',
    );
  }
  // Rounding up goes to those who already have that slot, so that it need not move.
  const shares = apportion(slotTotal(nodes), [...weights.values()], (index, roundedDown) =>
    Math.max(0, (nodes[index]?.slots.size ?? 0) - roundedDown),
  );
  return movesToCounts(new Map(nodes.map((node, index) => [node, shares[index] ?? 0])));
}

function exceedsThreshold(
  topology: Topology,
  weights: ReadonlyMap<string, number>,
  percent: number,
): boolean {
  const total = slotTotal([...weights.keys()].map((id) => nodeById(topology, id)));
  const allWeight = sum(weights.values());
  return [...weights].some(([id, weight]) => {
    const share = (total * weight) / allWeight;
    return Math.abs(nodeById(topology, id).slots.size - share) > (share * percent) / 100;
  });
}
