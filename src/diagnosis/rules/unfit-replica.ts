import {
  explainAll,
  losesKeys,
  neverElected,
  obstaclesToLead,
} from '../../topology/fitness/index.js';
import { isReachable, nameOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

export function unfitReplica({ topology }: Evidence): Finding[] {
  return topology.shards.flatMap(({ primary, replicas }) => {
    if (primary.slots.isEmpty) return [];
    const reachable = replicas.filter(isReachable);
    const abstaining = neverElected(reachable);
    return reachable.flatMap((replica) => {
      const causes = obstaclesToLead(topology, replica);
      const outcome = causes.some(losesKeys) ? 'lose keys' : 'stop taking writes';
      causes.push(...abstaining.filter(({ node }) => node === replica));
      if (causes.length === 0) return [];
      const { problem, remedy } = explainAll(causes);
      return finding('unfit-replica', {
        problem: `The replica ${nameOf(replica)} is not fit to take over from ${nameOf(primary)}. ${problem}`,
        effect: `If that primary fails, its shard can ${outcome}.`,
        remedy,
        nodes: [replica, primary],
        slots: primary.slots,
      });
    });
  });
}
