import { uncoveredSlots as slotsWithNoOwner } from '../../topology/ownership.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import { suggest } from '../../topology/suggest.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsPhrase } from '../phrases.js';

export function uncoveredSlots({ topology }: Evidence): Finding[] {
  const slots = slotsWithNoOwner(topology);
  if (slots.isEmpty) return [];
  const isBare = slots.size === SLOT_COUNT && topology.nodes.length === 1;
  return [
    finding('uncovered-slots', {
      problem: `No primary owns ${slotsPhrase(slots)}.`,
      effect: 'Clients can neither read nor write the keys there.',
      remedy: isBare
        ? `This node is in no cluster yet. Name it with the others: ${suggest(topology, 'create')} ADDRESS...`
        : `Give them an owner: ${suggest(topology, 'fix')}`,
      slots,
    }),
  ];
}
