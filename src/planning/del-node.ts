import { refusal } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import { activeJobs } from '../topology/active-jobs.js';
import { isPresent, whyAbsent } from '../topology/presence.js';
import {
  entryAddress,
  nameOf,
  nodeById,
  shardOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { drainMoves } from './drain.js';
import { electorateOf, promotion } from './election.js';
import { finishOpenMoves } from './open-moves.js';
import { bestReplica } from './placement/best-replica.js';
import { choosePrimaries } from './placement/choose-primaries.js';
import { fewPrimariesWarning, placementWarnings } from './placement/warnings.js';
import { planOf, type Plan, type Step } from './plan.js';
import { simulate } from './simulate.js';

export interface Departure {
  readonly node: ClusterNode;
  readonly drain: boolean;
  readonly shutdown: boolean;
}

export function planDelNode(topology: Topology, { node, drain, shutdown }: Departure): Plan {
  if (topology.nodes.length === 1 && node.slots.isEmpty) {
    return planOf('del-node', topology, { notes: [`${nameOf(node)} is in no cluster.`] });
  }
  if (!node.slots.isEmpty) requireDrainable(topology, node, drain);
  if (!drain) requireNoJob(topology, node);
  const moves = drain ? drainSteps(topology, node) : [];
  const steps = [...moves, ...removalSteps(simulate(topology, moves), [node.id], shutdown)];
  const after = simulate(topology, steps);

  return planOf('del-node', topology, {
    steps,
    warnings: [...placementWarnings(topology, after), ...fewPrimariesWarning(topology, after)],
  });
}

/**
 * Removes nodes that have no slots left, once their replicas have other primaries. On some servers
 * the replicas of a drained primary follow its last slot by themselves; the steps hold either way.
 */
export function removalSteps(
  topology: Topology,
  ids: readonly string[],
  shutdown: boolean,
): Step[] {
  const leaving = new Set(ids);
  const orphans = topology.nodes.filter(
    (node) => leaving.has(node.primaryId ?? '') && !leaving.has(node.id) && isPresent(node),
  );
  const replicas = choosePrimaries(topology, orphans, { prefer: 'anti-affinity', leaving });
  // A replica cannot forget its own primary, so the replicas go first.
  const isPrimary = (id: string): number => Number(nodeById(topology, id).role === 'primary');
  return [
    { kind: 'replicate', replicas },
    ...ids
      .toSorted((a, b) => isPrimary(a) - isPrimary(b))
      .map((node): Step => ({ kind: 'remove', node, shutdown })),
  ];
}

function drainSteps(observed: Topology, node: ClusterNode): Step[] {
  const { first, topology } = finishOpenMoves(observed);
  const isInvolved = first.moves.some(({ from, to }) => from === node.id || to === node.id);
  if (node.slots.isEmpty && !isInvolved) return [];
  return [first, { kind: 'move-slots', moves: drainMoves(topology, node.id) }];
}

function requireNoJob(topology: Topology, node: ClusterNode): void {
  const job = activeJobs(topology).find(({ from, to }) => from === node.id || to === node.id);
  if (!job) return;
  throw refusal(
    'migration-running',
    `${nameOf(node)} is one end of an atomic migration of slots ${job.slots.brief()}.`,
    'To let the migration finish and then give the slots to the other primaries, add --drain.',
  );
}

function requireDrainable(topology: Topology, node: ClusterNode, drain: boolean): void {
  const name = nameOf(node);
  const slots = count(node.slots.size, 'slot');
  const shard = shardOf(topology, node);
  const heir = shard && bestReplica(topology, shard);
  if (!node.report) {
    const { voters, needed } = electorateOf(topology);
    throw refusal(
      'node-has-slots',
      `${name} owns ${slots}, which cannot be drained: it ${whyAbsent(node)}.`,
      heir
        ? promotion(
            'Promote its replica first',
            heir,
            voters.length < needed ? 'takeover' : 'force',
          )
        : run(
            'Bring it back. If its data is gone permanently, give the slots to the others first',
            'fix',
            entryAddress(topology),
            '--accept-data-loss',
          ),
    );
  }
  if (drain) return;
  const keep = heir
    ? promotion('To keep the shard, promote a replica first', heir, 'coordinated')
    : '';
  throw refusal('node-has-slots', `${name} owns ${slots}.`, [
    keep,
    'To spread them over the other primaries, add --drain.',
  ]);
}
