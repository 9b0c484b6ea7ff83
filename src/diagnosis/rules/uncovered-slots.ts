import { uncoveredSlots as slotsWithNoOwner } from '../../topology/ownership.js';
import { mayHaveLostIdentity } from '../../topology/presence.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase } from '../phrases.js';

export function uncoveredSlots({ topology }: Evidence): Finding[] {
  const slots = slotsWithNoOwner(topology);
  if (slots.isEmpty) return [];
  const isBare = slots.size === SLOT_COUNT && topology.nodes.length === 1;
  return [
    finding('uncovered-slots', {
      problem: `No primary owns ${slotsPhrase(slots)}.`,
      effect: 'Clients can neither read nor write the keys there.',
      remedy: isBare
        ? 'This node is in no cluster yet. Give its address and those of the other nodes to the create command.'
        : mayHaveLostIdentity(topology)
          ? runFix(
              'If this node has lost its nodes.conf, run fix with two addresses, separated by a comma: this node and a member of its cluster. To make it a cluster of its own',
              topology,
            )
          : runFix('Give them an owner', topology),
      slots,
    }),
  ];
}
