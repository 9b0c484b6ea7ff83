import { sum } from '../collections/totals.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import type { Move } from '../topology/move.js';
import { uncoveredSlots } from '../topology/ownership.js';
import type { SlotSet } from '../topology/slots.js';
import {
  entryAddress,
  nameOf,
  primariesOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { unfinishedMoves } from './open-moves.js';
import { planOf, type Plan } from './plan.js';
import { apportion } from './shares.js';
import { simulate } from './simulate.js';

/** Exactly `amount` slots: the lowest of each source, in proportion to what the sources have. */
export function movesByCount(
  topology: Topology,
  target: ClusterNode,
  sources: readonly ClusterNode[] | 'all',
  amount: number,
): Move[] {
  requirePrimary(topology, target);
  const givers =
    sources === 'all'
      ? primariesOf(topology).filter(({ id }) => id !== target.id)
      : [...new Set(sources)];
  for (const source of givers) requirePrimary(topology, source);
  if (givers.includes(target)) {
    throw usageError(
      'bad-usage',
      `${nameOf(target)} is both a source and the target.`,
      'Leave it out of --from, or use --from all.',
    );
  }
  const sizes = givers.map(({ slots }) => slots.size);
  const available = sum(sizes);
  if (amount > available) {
    throw refusal(
      'not-enough-slots',
      `The sources have ${count(available, 'slot')}, fewer than the ${amount} asked for.`,
      'Ask for fewer slots, or name more sources.',
    );
  }
  const shares = apportion(amount, sizes);
  return givers
    .map(({ id, slots }, i) => ({ from: id, to: target.id, slots: slots.lowest(shares[i] ?? 0) }))
    .filter(({ slots }) => !slots.isEmpty);
}

/** These slots belong to the target, whoever has them now and however far an earlier run got. */
export function planRange(observed: Topology, named: ClusterNode, range: SlotSet): Plan {
  const uncovered = range.intersect(uncoveredSlots(observed));
  if (!uncovered.isEmpty) {
    throw refusal(
      'uncovered-slots',
      `Slots ${uncovered.brief()} have no owner to take them from.`,
      run('Repair the cluster first', 'fix', entryAddress(observed)),
    );
  }
  // The same command must run again after the target has failed over.
  const target = observed.byId.get(named.primaryId ?? '') ?? named;
  requirePrimary(observed, target);
  const unfinished = unfinishedMoves(observed)
    .map((move) => ({ ...move, slots: move.slots.intersect(range) }))
    .filter(({ slots }) => !slots.isEmpty);
  const first = { kind: 'move-slots', moves: unfinished } as const;
  const moves = primariesOf(simulate(observed, [first]))
    .map(({ id, slots }) => ({ from: id, to: target.id, slots: slots.intersect(range) }))
    .filter(({ from, slots }) => from !== target.id && !slots.isEmpty);
  const note = `${nameOf(named)} is a replica, so the slots go to its primary, ${nameOf(target)}.`;
  return planOf('reshard', observed, {
    steps: [first, { kind: 'move-slots', moves }],
    concerns: [target.id],
    notes: target === named ? [] : [note],
  });
}

function requirePrimary(topology: Topology, node: ClusterNode): void {
  if (node.role === 'primary') return;
  const primary = topology.byId.get(node.primaryId ?? '');
  throw usageError(
    'not-a-primary',
    `${nameOf(node)} is a replica, and slots move between primaries.`,
    primary ? `Name its primary, ${nameOf(primary)}.` : 'Name a primary.',
  );
}
