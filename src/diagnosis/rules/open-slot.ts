import { count, listOf } from '../../text/wording.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { SlotSet } from '../../topology/slots.js';
import { nameOf, nameOfId, type Topology } from '../../topology/topology.js';
import { keysIn, type Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase } from '../phrases.js';

/** The marks between one source and one target. */
interface OpenMove {
  readonly from: string;
  readonly to: string;
  readonly migrating: number[];
  readonly importing: number[];
}

export function openSlot(evidence: Evidence): Finding[] {
  const moves = openMoves(evidence.topology).map((move) => describeMove(move, evidence));
  return [...moves, ...leftOnReplicas(evidence.topology)];
}

function openMoves({ shards }: Topology): OpenMove[] {
  const moves = new Map<string, OpenMove>();
  const between = (from: string, to: string): OpenMove => {
    const move = moves.get(from + to) ?? { from, to, migrating: [], importing: [] };
    moves.set(from + to, move);
    return move;
  };
  for (const { primary } of shards) {
    for (const [slot, to] of primary.migrating) between(primary.id, to).migrating.push(slot);
    for (const [slot, from] of primary.importing) between(from, primary.id).importing.push(slot);
  }
  return [...moves.values()];
}

function describeMove(move: OpenMove, evidence: Evidence): Finding {
  const { topology, keyCounts } = evidence;
  const [migrating, importing] = [SlotSet.of(move.migrating), SlotSet.of(move.importing)];
  const slots = migrating.plus(importing);
  const [from, to] = [nameOfId(topology, move.from), nameOfId(topology, move.to)];
  const nodes = [move.from, move.to].flatMap((id) => topology.byId.get(id) ?? []);
  const marks = migrating.isEmpty
    ? 'only the target is marked (IMPORTING)'
    : importing.isEmpty
      ? 'only the source is marked (MIGRATING)'
      : `${migrating.equals(importing) ? 'both' : 'one or both'} sides are marked`;
  const holdings = nodes
    .filter((node) => keyCounts?.has(node.id))
    .map((node) => `${nameOf(node)} holds ${count(keysIn(evidence, node, slots), 'key')}`);
  const held = holdings.length > 0 ? ` There, ${listOf(holdings)}.` : '';
  return finding('open-slot', {
    problem: `A move of ${slotsPhrase(slots)} from ${from} to ${to} is open: ${marks}.${held}`,
    effect: migrating.isEmpty
      ? 'Clients are sent to the owner of the slots, so they do not see keys that only the target holds.'
      : migrating.minus(importing).isEmpty
        ? 'Some requests need an extra step (an ASK redirect), and commands on several keys can get TRYAGAIN.'
        : 'Clients that ask for a key which the source lacks can be redirected back and forth without end.',
    remedy: runFix('If no other program is still moving these slots, finish the move', topology),
    nodes,
    slots,
  });
}

/** Valkey copies a primary's marks to its replicas. Only those that outlast the primary's matter. */
function leftOnReplicas(topology: Topology): Finding[] {
  return topology.shards.flatMap(({ primary, replicas }) =>
    replicas.flatMap((replica) => {
      const marked = openSlotsOf(replica);
      const slots = marked.isEmpty ? marked : marked.minus(openSlotsOf(primary));
      if (slots.isEmpty) return [];
      return finding('open-slot', {
        problem: `The replica ${nameOf(replica)} has ${slotsPhrase(slots)} marked as moving.`,
        effect: 'If it takes over, clients will be redirected for keys there.',
        remedy: runFix('Clear the marks', topology),
        nodes: [replica],
        slots,
      });
    }),
  );
}
