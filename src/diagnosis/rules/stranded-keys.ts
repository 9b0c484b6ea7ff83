import { count } from '../../text/wording.js';
import { nameOf, primariesOf } from '../../topology/topology.js';
import { keysIn, strandedSlots, type Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase } from '../phrases.js';

export function strandedKeys(evidence: Evidence): Finding[] {
  return primariesOf(evidence.topology).flatMap((node) => {
    const slots = strandedSlots(evidence, node);
    const unlocated = evidence.strandedInUnknownSlots?.get(node.id) ?? 0;
    if (slots.isEmpty && unlocated === 0) return [];
    const keys = count(keysIn(evidence, node, slots) + unlocated, 'key');
    const where =
      unlocated > 0
        ? 'slots that it does not own (the server does not tell which)'
        : `${slotsPhrase(slots)}, which it does not own`;
    return finding('stranded-keys', {
      problem: `${nameOf(node)} holds ${keys} in ${where}.`,
      effect:
        'Clients cannot reach those copies. They find no such key, or they get another value.',
      remedy: runFix('Move them to their owner', evidence.topology),
      nodes: [node],
      slots,
    });
  });
}
