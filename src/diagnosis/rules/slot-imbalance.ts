import { run } from '../../errors/remedy.js';
import { count, formatNumber } from '../../text/wording.js';
import { slotsOf, slotTotal } from '../../topology/slots.js';
import { entryAddress, isReachable, nameOf, primariesOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

const TOLERATED_SHARE = 0.1;

export function slotImbalance({ topology }: Evidence): Finding[] {
  const primaries = primariesOf(topology)
    .filter((node) => isReachable(node) || !node.slots.isEmpty)
    .sort((a, b) => a.slots.size - b.slots.size);
  const [least, most] = [primaries[0], primaries.at(-1)];
  const even = slotTotal(primaries) / primaries.length;
  const nodes = primaries.filter(
    ({ slots }) => Math.abs(slots.size - even) > Math.max(1, even * TOLERATED_SHARE),
  );
  if (!least || !most || nodes.length === 0) return [];
  return [
    finding('slot-imbalance', {
      problem: `${nameOf(most)} has ${count(most.slots.size, 'slot')} and ${nameOf(least)} has ${formatNumber(least.slots.size)}, where an even share is ${formatNumber(even)}.`,
      effect: 'The larger shards fill up and slow down first.',
      remedy: run(
        'If you did not intend that, even out the slots',
        'rebalance',
        entryAddress(topology),
      ),
      nodes,
      slots: slotsOf(nodes),
    }),
  ];
}
