import { groupBy } from '../../collections/groups.js';
import { listOf } from '../../text/wording.js';
import { describeDisagreement, disagreements } from '../../topology/agreement.js';
import { isGhost } from '../../topology/presence.js';
import { SlotSet } from '../../topology/slots.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix } from '../phrases.js';

const EFFECTS = {
  slots: 'Clients can be sent to the wrong node, or back and forth.',
  role: 'Clients can be sent to the wrong node, and an election can fail.',
  membership: 'A node neither sends clients to a peer that it does not know, nor votes for it.',
};
const EXAMPLES = 2;

export function viewsDisagree({ topology }: Evidence): Finding[] {
  const found = disagreements(topology).filter(
    ({ about, subject }) => about === 'slots' || !isGhost(subject),
  );
  return [...groupBy(found, ({ about }) => about)].map(([about, group]) => {
    const examples = group.slice(0, EXAMPLES).map(describeDisagreement);
    if (group.length > EXAMPLES) examples.push(`${group.length - EXAMPLES} more like this`);
    return finding('views-disagree', {
      problem: `The nodes do not agree: ${listOf(examples)}.`,
      effect: EFFECTS[about],
      remedy: runFix(
        'After a change, the nodes need a few seconds to agree. If they still disagree after that',
        topology,
      ),
      nodes: group.flatMap(({ viewer, subject }) => [viewer, subject]),
      slots: SlotSet.union([...new Set(group.map(({ slots }) => slots))]),
    });
  });
}
