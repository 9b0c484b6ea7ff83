import { count, listOf } from '../../text/wording.js';
import { contestedSlots } from '../../topology/ownership.js';
import { nameOf, primariesOf } from '../../topology/topology.js';
import { keysIn, type Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase } from '../phrases.js';

export function multipleOwners(evidence: Evidence): Finding[] {
  const { topology, keyCounts } = evidence;
  const slots = contestedSlots(topology);
  if (slots.isEmpty) return [];
  const nodes = primariesOf(topology).filter((node) => node.slots.overlaps(slots));
  const claims = nodes.map((node) => {
    const keys = count(keysIn(evidence, node, node.slots.intersect(slots)), 'key');
    return keyCounts?.has(node.id) ? `${nameOf(node)} (${keys} there)` : nameOf(node);
  });
  return [
    finding('multiple-owners', {
      problem: `More than one primary claims ${slotsPhrase(slots)}: ${listOf(claims)}.`,
      effect:
        'Clients can write to each of them. When one primary wins, the others delete their keys in those slots.',
      remedy: runFix('To choose one owner and keep the keys', topology),
      nodes,
      slots,
    }),
  ];
}
