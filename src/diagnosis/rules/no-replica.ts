import { adviceToAddReplica, bringBack } from '../../topology/presence.js';
import { isReachable } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsOfShards } from '../outages.js';
import { slotsPhrase, subject } from '../phrases.js';

export function noReplica({ topology }: Evidence): Finding[] {
  const shards = topology.shards.filter(
    ({ primary, replicas }) =>
      isReachable(primary) && !primary.slots.isEmpty && !replicas.some(isReachable),
  );
  const nodes = shards.map(({ primary }) => primary);
  if (!nodes[0]) return [];
  const slots = slotsOfShards(shards);

  return [
    finding('no-replica', {
      problem: `${subject(nodes, 'has', 'have')} no live replica.`,
      effect: `Nothing can take over ${slotsPhrase(slots)} after a crash.`,
      remedy: [
        bringBack(shards.flatMap(({ replicas }) => replicas)),
        `${adviceToAddReplica(nodes[0])}${nodes.length > 1 ? ' Do the same for the others.' : ''}`,
      ],
      nodes,
      slots,
    }),
  ];
}
