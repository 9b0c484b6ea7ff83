import { run } from '../errors/remedy.js';
import { promotion } from '../planning/election.js';
import { planFailover } from '../planning/failover.js';
import type { FailoverStep } from '../planning/plan.js';
import { entryAddress, nodeById } from '../topology/topology.js';
import type { Change } from './change.js';

export interface FailoverRequest {
  /** A replica to promote, or a primary to replace. The default is the node that was dialled. */
  readonly node?: string;
  /** The member of that shard that is to be its primary. */
  readonly to?: string;
  readonly mode: FailoverStep['mode'];
}

export function failover({ node, to, mode }: FailoverRequest): Change {
  return {
    operation: 'failover',
    async plan(topology, { cluster }) {
      return planFailover(topology, {
        named: await cluster.resolve(topology, node ?? topology.entryId),
        to: to === undefined ? undefined : await cluster.resolve(topology, to),
        mode,
      });
    },
    // The same command could swap the roles back, if the failover went through after all.
    resume({ concerns: [promoted = ''] }, now) {
      if (!now.byId.has(promoted))
        return run(
          'Check which node is the primary before you try again',
          'info',
          entryAddress(now),
        );
      return promotion(
        'You can run this command whether or not the failover has happened',
        nodeById(now, promoted),
        mode,
      );
    },
  };
}
