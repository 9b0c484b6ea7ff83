import { run, type Remedies } from '../errors/remedy.js';
import { movesOf, planOf, type Plan } from '../planning/plan.js';
import { movesByCount, planRange } from '../planning/reshard.js';
import type { Move } from '../topology/move.js';
import { openSlotsOf } from '../topology/ownership.js';
import { SlotSet } from '../topology/slots.js';
import { entryAddress, nameOfId, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import type { Session } from '../cluster/session.js';

/** Nodes are NODE arguments. */
export type ReshardRequest =
  | { readonly to: string; readonly range: SlotSet }
  | { readonly to: string; readonly from: readonly string[] | 'all'; readonly slots: number };

export function reshard(request: ReshardRequest): Change {
  if ('range' in request) {
    return {
      operation: 'reshard',
      plan: async (topology, { cluster }) =>
        planRange(topology, await cluster.resolve(topology, request.to), request.range),
      resume: commandsForTheRest,
    };
  }
  return moveSlotsChange('reshard', async (topology, { cluster }) => {
    const { to, from, slots } = request;
    const sources =
      from === 'all' ? from : await Promise.all(from.map((n) => cluster.resolve(topology, n)));
    return movesByCount(topology, await cluster.resolve(topology, to), sources, slots);
  });
}

/** A change that makes the chosen moves and nothing else. */
export function moveSlotsChange(
  operation: string,
  chooseMoves: (topology: Topology, session: Session) => Move[] | Promise<Move[]>,
): Change {
  return {
    operation,
    async plan(topology, session) {
      const moves = await chooseMoves(topology, session);
      return planOf(operation, topology, { steps: [{ kind: 'move-slots', moves }] });
    },
    resume: commandsForTheRest,
  };
}

/** A count would move that many slots again, so the rest is named by its ranges. */
function commandsForTheRest(plan: Plan, now: Topology): Remedies {
  const open = SlotSet.union(now.nodes.map(openSlotsOf));
  const moves = movesOf(plan);
  const commands = [...new Set(moves.map(({ to }) => to))].flatMap((to) => {
    const wanted = SlotSet.union(moves.filter((move) => move.to === to).map(({ slots }) => slots));
    const target = now.byId.get(now.byId.get(to)?.primaryId ?? to);
    const rest = wanted.minus(target?.slots ?? SlotSet.none).plus(wanted.intersect(open));
    const name = nameOfId(now, target?.id ?? to);
    const args = [entryAddress(now), '--to', name, '--range', rest.toString()];
    return rest.isEmpty ? [] : [run('To move the remaining slots', 'reshard', ...args)];
  });
  if (commands.length === 0)
    return run('Every slot has moved. To confirm that', 'check', entryAddress(now));
  return commands;
}
