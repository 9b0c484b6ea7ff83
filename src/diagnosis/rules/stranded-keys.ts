import { count } from '../../errors/wording.js';
import { suggest } from '../../topology/suggest.js';
import { nameOf, primariesOf } from '../../topology/topology.js';
import { keysIn, strandedSlots, type Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsPhrase } from '../phrases.js';

export function strandedKeys(evidence: Evidence): Finding[] {
  return primariesOf(evidence.topology).flatMap((node) => {
    const slots = strandedSlots(evidence, node);
    const hidden = evidence.hiddenKeys?.get(node.id) ?? 0;
    if (slots.isEmpty && hidden === 0) return [];
    const keys = count(keysIn(evidence, node, slots) + hidden, 'key');
    const where =
      hidden > 0
        ? 'slots that it does not own (the server does not tell which)'
        : `${slotsPhrase(slots)}, which it does not own`;
    return finding('stranded-keys', {
      problem: `${nameOf(node)} holds ${keys} in ${where}.`,
      effect: 'To clients those keys are missing, or have another value.',
      remedy: `Move them to their owner: ${suggest(evidence.topology, 'fix')}`,
      nodes: [node],
      slots,
    });
  });
}
