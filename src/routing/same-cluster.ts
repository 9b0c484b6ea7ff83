import { sumOf } from '../collections/totals.js';
import type { NodeLine, View } from '../topology/cluster-nodes.js';
import { SLOT_COUNT } from '../topology/slots.js';

// A cluster has no name, and a node keeps its ID through a soft reset. So whether a view is of
// the cluster that we know can only be judged by who is in it.

type Members = ReadonlyMap<string, NodeLine>;

/** Nobody has left, so this is the same cluster beyond doubt. */
export function knowsAll(view: View, known: Members): boolean {
  return sharedMembers(view, known) === known.size;
}

/** Enough for a node to be given commands: it may be a little behind or ahead of us. */
export function knowsMost(view: View, known: Members): boolean {
  return sharedMembers(view, known) * 2 > known.size;
}

/** After members have left, the view that continues our cluster and is not a leaver's new one. */
export function chooseSuccessor(views: readonly View[], known: Members): View | undefined {
  const candidates = views.map((view) => {
    const members = view.lines.filter((line) => known.has(line.id));
    const served = sumOf(members, (line) => line.slots.size);
    const kept = sumOf(
      members,
      (line) => known.get(line.id)?.slots.intersect(line.slots).size ?? 0,
    );
    return { view, shared: members.length, shrunk: served === SLOT_COUNT, kept };
  });
  return candidates
    .filter(
      ({ shared, shrunk, kept }) =>
        shrunk || shared * 2 > known.size || (shared * 2 === known.size && kept > 0),
    )
    .sort((a, b) => Number(b.shrunk) - Number(a.shrunk) || b.shared - a.shared || b.kept - a.kept)
    .at(0)?.view;
}

/** A known owner that has no slots in this view, though no node has taken them at a later epoch. */
export function deposedWithoutCause({ lines }: View, known: Members): NodeLine | undefined {
  return lines.find(({ id, slots }) => {
    const was = known.get(id);
    if (!was || was.slots.isEmpty || !slots.isEmpty) return false;
    return !lines.some(
      (line) => line.configEpoch > was.configEpoch && line.slots.overlaps(was.slots),
    );
  });
}

function sharedMembers(view: View, known: Members): number {
  return view.lines.filter((line) => known.has(line.id)).length;
}
