import { groupBy } from '../../collections/groups.js';
import { run } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import {
  entryAddress,
  failureDomain,
  isReachable,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsOfShards } from '../outages.js';
import { namesOf, slotsPhrase } from '../phrases.js';

export function sharedFailureDomain({ topology, afterSpread = topology }: Evidence): Finding[] {
  const [confined, left] = [confinedShards(topology), confinedShards(afterSpread)];
  return [...groupBy(confined, ({ primary }) => failureDomain(primary))].map(([name, shards]) => {
    const leftHere = left.filter(({ primary }) => failureDomain(primary) === name);
    const helps = left.length < confined.length && leftHere.length < shards.length;
    const kind = shards[0].primary.zone === undefined ? 'host' : 'zone';
    const primaries = shards.map(({ primary }) => primary);
    const slots = slotsOfShards(shards);
    return finding('shared-failure-domain', {
      problem: `The ${kind} ${name} holds every live member of ${count(shards.length, 'shard')} (${namesOf(primaries)}).`,
      effect: `Losing it would leave no copy of ${slotsPhrase(slots)}.`,
      remedy: helps
        ? run('Spread the replicas out', 'spread', entryAddress(topology))
        : `Give each such shard a replica ${kind === 'host' ? 'on' : 'in'} another ${kind}, with the add-node command and --replica-of.`,
      nodes: shards.flatMap(({ primary, replicas }) => [primary, ...replicas.filter(isReachable)]),
      slots,
    });
  });
}

function confinedShards({ shards }: Topology): Shard[] {
  return shards.filter(({ primary, replicas }) => {
    const live = replicas.filter(isReachable);
    if (!isReachable(primary) || primary.slots.isEmpty || live.length === 0) return false;
    return live.every((replica) => failureDomain(replica) === failureDomain(primary));
  });
}
