import { print } from '../../cli/output.js';
import { refusal } from '../../errors/rct-error.js';
import { quoteInput } from '../../text/wording.js';
import { moveSlotsChange } from '../../operations/reshard.js';
import type { Move } from '../../topology/move.js';
import { nodeById } from '../../topology/topology.js';
import { runChange } from '../change.js';
import { chooseRebalance, totalWeight, type Weighted } from '../choices.js';
import { decimalOption, misuse, readNumber } from '../command-line.js';
import { locked, soleAddress, type Invocation } from '../invocation.js';
import { requireSoundCluster, twoDecimals } from '../report.js';
import { Roster } from '../roster.js';

const DEFAULT_THRESHOLD_PERCENT = 2;

type Weight = readonly [idPrefix: string, weight: number];

export function rebalance(invocation: Invocation): Promise<boolean> {
  const threshold = decimalOption(invocation, '--cluster-threshold') ?? DEFAULT_THRESHOLD_PERCENT;
  const weights = invocation.weights.map(readWeight);
  const useEmpty = invocation.switches.has('--cluster-use-empty-masters');
  const change = moveSlotsChange('rebalance', (topology) => {
    const roster = new Roster(topology);
    const nodes = weigh(roster, weights, useEmpty);
    const moves = chooseRebalance(nodes, threshold);
    if (moves.length > 0) printMoves(roster, nodes, moves);
    else
      print(
        `*** No rebalancing needed! All nodes are within the ${twoDecimals(threshold)}% threshold.`,
      );
    return moves;
  });
  return locked(invocation, soleAddress(invocation), async (session) => {
    await requireSoundCluster(session, 'rebalancing', { listNodes: false });
    await runChange(invocation, session, change);
    return true;
  });
}

function readWeight(pair: string): Weight {
  const equals = pair.indexOf('=');
  if (equals < 1) misuse('--cluster-weight takes words of the form ID=WEIGHT.');
  return [
    pair.slice(0, equals).trim().toLowerCase(),
    readNumber(pair.slice(equals + 1), '--cluster-weight'),
  ];
}

/** The weight of a replica, or of an empty primary that is left out, has no effect. */
function weigh(roster: Roster, weights: readonly Weight[], useEmpty: boolean): Weighted[] {
  const byId = new Map(weights.map(([prefix, weight]) => [idStartingWith(roster, prefix), weight]));
  const nodes = roster.primaries
    .filter(({ slots }) => useEmpty || !slots.isEmpty)
    .map(({ id, slots }) => ({ id, slots, weight: byId.get(id) ?? 1 }));
  // Less than this overflows a 32-bit float when the slots are divided by it.
  if (totalWeight(nodes) > 1e-30) return nodes;
  throw refusal(
    'bad-weights',
    'Every primary has weight 0, so the slots have nowhere to go.',
    'Give at least one primary a weight above 0, or add --cluster-use-empty-masters.',
  );
}

function idStartingWith(roster: Roster, prefix: string): string {
  const [match, other] = roster.nodes.filter(({ id }) => id.startsWith(prefix));
  if (match && !other) return match.id;
  throw match
    ? refusal('ambiguous-node', `Several node IDs start with ${prefix}.`, 'Give more of the ID.')
    : refusal(
        'unknown-node',
        `No such master node ${quoteInput(prefix)}`,
        'Give the start of an ID.',
      );
}

function printMoves(roster: Roster, nodes: readonly Weighted[], moves: readonly Move[]): void {
  const name = (id: string): string => roster.name(nodeById(roster.topology, id));
  print(
    `>>> Rebalancing across ${nodes.length} nodes. Total weight = ${twoDecimals(totalWeight(nodes))}`,
  );
  for (const { from, to, slots } of moves) {
    print(`Moving ${slots.size} slots from ${name(from)} to ${name(to)}`);
  }
}
