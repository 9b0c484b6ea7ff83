import { cheapest } from '../../collections/ranking.js';
import { amended } from '../../errors/rct-error.js';
import { parseAddress } from '../../topology/address.js';
import { openSlotsIn } from '../../topology/ownership.js';
import { bringBack, isPresent } from '../../topology/presence.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import {
  nameOf,
  nameOfId,
  shardOf,
  topologyOf,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import { unfinishedMoves } from '../open-moves.js';
import { movesOf, nodesOfStep, type Step } from '../plan.js';
import { simulate } from '../simulate.js';
import { stalePlan, type SavedPlan } from './saved-plan.js';

/**
 * The index of the step that the cluster has got to, or the number of steps if it is past them all.
 * The plan is replayed on paper, and each node that matters to it must stand between the states
 * before and after one and the same step. If there is no such step, the plan is stale.
 */
export function progressOf(saved: SavedPlan, now: Topology): number {
  const { steps } = saved;
  const start = startOf(saved);
  const stages: Stage[] = [];
  for (let [index, before] = [0, start]; index <= steps.length; index++) {
    const after = simulate(before, steps.slice(index, index + 1));
    // A failover has no halfway state: a mix of its two ends is some other arrangement.
    const isAtomic = steps[index]?.kind === 'failover';
    stages.push({ start, before, after: isAtomic ? before : after, now, rest: steps.slice(index) });
    before = after;
  }
  const { holders, others } = nodesThatMatter(stages);
  const findings = stages.map((stage) => [
    ...[...new Set([...holders, ...others])].flatMap((id) => roleChange(id, stage)),
    ...[...holders].flatMap((id) => slotChange(id, stage)),
    ...unplannedMoves(steps, stage),
  ]);
  const reached = findings.findLastIndex((changes) => changes.length === 0);
  if (reached < 0) {
    const [reason = ''] = cheapest(findings, ({ length }) => [length]) ?? [];
    throw stalePlan(saved, reason);
  }
  const ahead = nodesThatMatter(stages.slice(reached));
  for (const { id, address, reachable } of saved.nodes) {
    const node = now.byId.get(id);
    if (!node || isPresent(node) === reachable) continue;
    if (!ahead.holders.has(id) && !ahead.others.has(id)) continue;
    const stale = stalePlan(saved, `${address} ${node.absence?.detail ?? 'is back'}`);
    throw amended(stale, { remedy: [bringBack([node]), ...stale.remedies] });
  }
  return reached;
}

interface Stage {
  readonly start: Topology;
  readonly before: Topology;
  readonly after: Topology;
  readonly now: Topology;
  /** This step and those after it. */
  readonly rest: readonly Step[];
}

function startOf({ nodes }: SavedPlan): Topology {
  const [migrating, importing] = [new Map<number, string>(), new Map<number, string>()];
  const unknown = { busPort: 0, configEpoch: 0, migrating, importing };
  return topologyOf(
    nodes.map(({ id, address, role, primaryId, slots, reachable }) => ({
      id,
      role,
      primaryId,
      slots,
      failed: !reachable,
      ...unknown,
      address: address.includes(':') ? parseAddress(address) : { host: '', port: 0 },
    })),
    '',
  );
}

/** The slots of the `holders` matter. Of the `others`, only the place in a shard does. */
function nodesThatMatter(stages: readonly Stage[]): { holders: Set<string>; others: Set<string> } {
  const [holders, others] = [new Set<string>(), new Set<string>()];
  for (const {
    before,
    rest: [step],
  } of stages) {
    if (!step) continue;
    const ids = nodesOfStep(step);
    const changed = step.kind === 'replicate' ? step.replicas.map(({ node }) => node) : ids;
    for (const id of ids) others.add(id);
    for (const id of changed) {
      holders.add(id);
      const node = before.byId.get(id);
      const shard = node?.role === 'replica' ? shardOf(before, node) : undefined;
      if (!shard) continue;
      // A shard that loses a member relies on the rest.
      if (step.kind === 'failover') holders.add(shard.primary.id);
      else for (const mate of [shard.primary, ...shard.replicas]) others.add(mate.id);
    }
  }
  return { holders, others };
}

function slotChange(id: string, { before, after, now }: Stage): string[] {
  const node = now.byId.get(id);
  if (!node) return [];
  const [was, willBe] = [slotsOfNode(before, id), slotsOfNode(after, id)];
  const gained = node.slots.minus(was).minus(willBe);
  const lost = was.intersect(willBe).minus(node.slots);
  return [
    ...(gained.isEmpty ? [] : [`${nameOf(node)} has received slots ${gained.brief()}`]),
    ...(lost.isEmpty ? [] : [`${nameOf(node)} does not own slots ${lost.brief()}`]),
  ];
}

function roleChange(id: string, { start, before, after, now }: Stage): string[] {
  const [node, was] = [now.byId.get(id), start.byId.get(id)];
  if (!node) {
    const isMissed = was && after.byId.has(id) && !(was.failed && slotsOfNode(before, id).isEmpty);
    return isMissed ? [`${nameOf(was)} is not in the cluster any more`] : [];
  }
  if (!before.byId.has(id)) return [`${nameOf(node)} is still in the cluster`];
  // Nobody corrects what the others remember of a dead node's role.
  if (!isPresent(node)) return [];
  const fits = (state: Topology): boolean => {
    const planned = state.byId.get(id);
    if (!planned) return false;
    return planned.primaryId === node.primaryId || isAdrift(planned, state, start);
  };
  if (fits(before) || fits(after)) return [];
  const role = node.primaryId ? `a replica of ${nameOfId(now, node.primaryId)}` : 'a primary';
  return [`${nameOf(node)} is now ${role}`];
}

/** The servers decide for themselves what becomes of a drained primary and its replicas. */
function isAdrift(node: ClusterNode, state: Topology, start: Topology): boolean {
  const home = shardOf(state, node)?.primary;
  return !home || (home.slots.isEmpty && !slotsOfNode(start, home.id).isEmpty);
}

/** Slots of the plan that have gone, or are going, some other way than it says. */
function unplannedMoves(steps: readonly Step[], { now, rest }: Stage): string[] {
  const ahead = movesOf({ steps: rest });
  const unfinished = unfinishedMoves(now);
  const onCourse = unfinished.map(({ from, to, slots }) =>
    slots.intersect(slotsOf(ahead.filter((move) => move.from === from && move.to === to))),
  );
  const open = slotsOf(unfinished)
    .plus(openSlotsIn(now))
    .intersect(slotsOf(movesOf({ steps })))
    .minus(SlotSet.union(onCourse));
  const gone = SlotSet.union(
    movesOf({ steps: rest.slice(0, 1) }).map(({ from, to, slots }) =>
      slots.minus(slotsOfNode(now, from)).minus(slotsOfNode(now, to)),
    ),
  );
  return [
    ...(gone.isEmpty
      ? []
      : [`slots ${gone.brief()} belong to a node that the plan does not expect`]),
    ...(open.isEmpty ? [] : [`slots ${open.brief()} are in the middle of another move`]),
  ];
}

function slotsOfNode(topology: Topology, id: string): SlotSet {
  return topology.byId.get(id)?.slots ?? SlotSet.none;
}
