import { activeJobs } from '../topology/active-jobs.js';
import type { Move } from '../topology/move.js';
import { SlotPiles } from '../topology/slot-piles.js';
import { primariesOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { MoveSlotsStep } from './plan.js';
import { simulate } from './simulate.js';

/**
 * The moves that an earlier run left halfway, and that can simply be finished: open slots whose
 * marks all point one way, and atomic jobs. Anything more tangled is left for `fix`.
 */
export function unfinishedMoves(topology: Topology): Move[] {
  const primaries = primariesOf(topology).filter((node) => node.report);
  const slotsByEnds = new SlotPiles<string>();
  for (const [slot, marked] of markedPrimaries(primaries)) {
    const ends = endsOf(topology, slot, marked, primaries)?.join(' ');
    if (ends !== undefined) slotsByEnds.add(ends, slot);
  }
  const open = slotsByEnds.entries().map(([ends, slots]) => {
    const [from = '', to = ''] = ends.split(' ');
    return { from, to, slots };
  });
  const isLive = (id: string): boolean => primaries.some((node) => node.id === id);
  const jobs = activeJobs(topology)
    .filter(({ from, to }) => isLive(from) && isLive(to))
    .map(({ from, to, slots }) => ({ from, to, slots }));
  return [...open, ...jobs];
}

/** The first step of a plan that moves slots, and the cluster that the rest is planned on. */
export function finishOpenMoves(observed: Topology): { first: MoveSlotsStep; topology: Topology } {
  const first = { kind: 'move-slots', moves: unfinishedMoves(observed) } as const;
  return { first, topology: simulate(observed, [first]) };
}

function markedPrimaries(primaries: readonly ClusterNode[]): Map<number, ClusterNode[]> {
  const marked = new Map<number, ClusterNode[]>();
  for (const node of primaries) {
    for (const slot of new Set([...node.migrating.keys(), ...node.importing.keys()])) {
      marked.set(slot, [...(marked.get(slot) ?? []), node]);
    }
  }
  return marked;
}

function endsOf(
  topology: Topology,
  slot: number,
  marked: readonly ClusterNode[],
  primaries: readonly ClusterNode[],
): [from: string, to: string] | undefined {
  const [owner, ...otherOwners] = primaries.filter((node) => node.slots.has(slot));
  const [giver, ...otherGivers] = marked.filter((node) => node.migrating.has(slot));
  const [taker, ...otherTakers] = marked.filter((node) => node.importing.has(slot));
  if (!owner || otherOwners.length + otherGivers.length + otherTakers.length > 0) return undefined;
  // A mark names a node, and its shard may have failed over since.
  const named = topology.byId.get(giver?.migrating.get(slot) ?? '');
  const destination = primaries.find(({ id }) => id === (named?.primaryId ?? named?.id));
  if (taker && destination && taker !== destination) return undefined;
  const [from, to] = [giver ?? owner, taker ?? destination];
  if (!to || from === to || (owner !== from && owner !== to)) return undefined;
  return [from.id, to.id];
}
