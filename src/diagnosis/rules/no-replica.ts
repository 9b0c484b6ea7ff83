import { suggestAdding } from '../../topology/suggest.js';
import { isReachable, nameOf } from '../../topology/topology.js';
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
      remedy: `Add one${nodes.length > 1 ? ' to each' : ''}: ${suggestAdding(topology, '--replica-of', nameOf(nodes[0]))}`,
      nodes,
      slots,
    }),
  ];
}
