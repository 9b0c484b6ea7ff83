import { refusal } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import { contestedSlots, uncoveredSlots } from '../../topology/ownership.js';
import { describeAbsence, EMPTY_RESTART, isPresent, whyAbsent } from '../../topology/presence.js';
import { entryAddress, nameOf, type Topology } from '../../topology/topology.js';
import { planFailover } from '../failover.js';
import { bestReplica } from '../placement/best-replica.js';
import type { Plan } from '../plan.js';
import type { Goal } from './spec.js';

/** Refuses a file that names a dead node, and damage that takes a judgement about data to mend. */
export function requireSoundStart(topology: Topology, { members }: Goal): void {
  const dead = members.find((node) => !isPresent(node));
  if (dead) {
    throw refusal('node-unreachable', `The file lists ${nameOf(dead)}, which ${whyAbsent(dead)}.`, [
      'Bring it back, or take it out of the file and list another node in its place.',
      dead.slots.isEmpty ? '' : EMPTY_RESTART,
    ]);
  }
  const fix = run('Repair the cluster first', 'fix', entryAddress(topology));
  const uncovered = uncoveredSlots(topology);
  // A new cluster whose slots were being assigned has no keys yet.
  if (!uncovered.isEmpty && topology.nodes.some(({ report }) => report?.info.keys !== 0)) {
    throw refusal('uncovered-slots', `Slots ${uncovered.brief()} have no owner.`, fix);
  }
  if (!contestedSlots(topology).isEmpty) {
    throw refusal('multiple-owners', 'Some slots have more than one owner.', fix);
  }
}

/** Forced failovers for the dead primaries that the cluster has not replaced by itself. */
export function rescuePlans(topology: Topology): Plan[] {
  return topology.shards
    .filter(({ primary }) => !isPresent(primary) && !primary.slots.isEmpty)
    .map((shard) => {
      const heir = bestReplica(topology, shard);
      if (heir) return planFailover(topology, { named: heir, to: heir, mode: 'force' });
      const { primary } = shard;
      throw refusal(
        'shard-lost',
        `${describeAbsence(primary)}, and no replica has its ${count(primary.slots.size, 'slot')}.`,
        run(
          'Bring it back. If its data is gone permanently, give up its keys first',
          'fix',
          entryAddress(topology),
          '--accept-data-loss',
        ),
      );
    });
}
