import { groupBy } from '../../collections/groups.js';
import { count } from '../../errors/wording.js';
import { failureDomain, isReachable, reachableNodes } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsOfShards } from '../outages.js';
import { namesOf, slotsPhrase, spreadRemedy } from '../phrases.js';

export function sharedFailureDomain({ topology }: Evidence): Finding[] {
  const confined = topology.shards.filter(({ primary, replicas }) => {
    const live = replicas.filter(isReachable);
    if (!isReachable(primary) || primary.slots.isEmpty || live.length === 0) return false;
    return live.every((replica) => failureDomain(replica) === failureDomain(primary));
  });
  const domains = new Set(reachableNodes(topology).map(failureDomain));
  return [...groupBy(confined, ({ primary }) => failureDomain(primary))].map(([name, shards]) => {
    const kind = shards[0].primary.zone === undefined ? 'host' : 'zone';
    const primaries = shards.map(({ primary }) => primary);
    const slots = slotsOfShards(shards);
    return finding('shared-failure-domain', {
      problem: `The ${kind} ${name} holds every live member of ${count(shards.length, 'shard')} (${namesOf(primaries)}).`,
      effect: `Losing it would leave no copy of ${slotsPhrase(slots)}.`,
      remedy: spreadRemedy(topology, kind, domains.size >= 2),
      nodes: shards.flatMap(({ primary, replicas }) => [primary, ...replicas.filter(isReachable)]),
      slots,
    });
  });
}
