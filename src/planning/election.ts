import { refusal, type RctError } from '../errors/rct-error.js';
import { run, type Remedy } from '../errors/remedy.js';
import { listOf } from '../text/wording.js';
import { formatAddress } from '../topology/address.js';
import { EMPTY_RESTART } from '../topology/presence.js';
import {
  isReachable,
  nameOf,
  nodeById,
  ownersOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { FailoverStep } from './plan.js';

type Mode = FailoverStep['mode'];

/** Only primaries with slots vote, and the dead ones count towards the majority that is needed. */
export function electorateOf(topology: Topology): {
  voters: ReachableNode[];
  absent: ClusterNode[];
  needed: number;
} {
  const all = ownersOf(topology);
  return {
    voters: all.filter(isWell),
    absent: all.filter((node) => !isWell(node)),
    needed: Math.floor(all.length / 2) + 1,
  };
}

/** Why waiting would not let this form of failover promote this replica. It names one that would. */
export function obstacleTo(
  topology: Topology,
  replica: ClusterNode,
  mode: Mode,
): RctError | undefined {
  if (mode === 'takeover') return undefined;
  const primary = nodeById(topology, replica.primaryId ?? '');
  if (primary.slots.isEmpty) {
    return refusal(
      'no-slots',
      `${nameOf(primary)} has no slots, and the servers do not hold an election for a shard without slots.`,
      promotion('To swap the roles without an election', replica, 'takeover'),
    );
  }
  const { voters, absent, needed } = electorateOf(topology);
  if (voters.length < needed) {
    const all = voters.length + absent.length;
    return refusal(
      'no-quorum',
      `No election can succeed: it needs the votes of ${needed} of the ${all} primaries, and ${listOf(absent.map(nameOf))} cannot vote.`,
      promotion(
        `Bring them back if they still have their keys. ${EMPTY_RESTART} If they are gone permanently, promote without a vote, which can lose writes`,
        replica,
        'takeover',
      ),
    );
  }
  if (mode === 'force' || isWell(primary)) return undefined;
  return refusal(
    'primary-unreachable',
    `${nameOf(primary)} ${primary.absence?.detail ?? 'is flagged as failed'}, so it cannot hand over to ${nameOf(replica)}.`,
    promotion(
      `Bring it back if it still has its keys. ${EMPTY_RESTART} Or promote without it, which can lose its last writes`,
      replica,
      'force',
    ),
  );
}

/** The command that makes this node a primary, however often it is run. */
export function promotion(reason: string, node: ClusterNode, mode: Mode): Remedy {
  const address = formatAddress(node.report?.reachedAt ?? node.address);
  const flags = mode === 'coordinated' ? [] : [`--${mode}`];
  return run(reason, 'failover', address, '--to', nameOf(node), ...flags);
}

function isWell(node: ClusterNode): node is ReachableNode {
  return isReachable(node) && !node.failed;
}
