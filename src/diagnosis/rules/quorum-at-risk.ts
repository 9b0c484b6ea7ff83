import { count } from '../../errors/wording.js';
import { SlotSet } from '../../topology/slots.js';
import { suggestAdding } from '../../topology/suggest.js';
import { failureDomain, isReachable, ownersOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { outagesOf } from '../outages.js';
import { spreadRemedy } from '../phrases.js';

const EFFECT = 'no majority would be left to elect a replica, and the whole cluster would stop.';

export function quorumAtRisk({ topology }: Evidence): Finding[] {
  const voters = ownersOf(topology);
  const live = voters.filter(isReachable);
  if (voters.length === 0) return [];
  const common = { nodes: live, slots: SlotSet.all };
  if (voters.length < 3) {
    return [
      finding('quorum-at-risk', {
        ...common,
        problem: `The slots are on only ${count(voters.length, 'primary')}.`,
        effect: `If one were lost, ${EFFECT}`,
        remedy: `Grow to three: ${suggestAdding(topology, '--rebalance')}`,
      }),
    ];
  }
  if (live.length - 1 <= voters.length / 2) {
    return [
      finding('quorum-at-risk', {
        ...common,
        problem: `Only ${live.length} of ${voters.length} primaries can be reached.`,
        effect:
          live.length > voters.length / 2
            ? `If one more were lost, ${EFFECT}`
            : 'That is too few to elect a replica.',
        remedy: 'Bring back the others; see node-unreachable.',
      }),
    ];
  }
  const outages = outagesOf(topology);
  return outages
    .filter(({ keepsQuorum }) => !keepsQuorum)
    .map(({ kind, name, slots }) => {
      const nodes = live.filter((node) => failureDomain(node) === name);
      return finding('quorum-at-risk', {
        problem: `The ${kind} ${name} holds ${nodes.length} of the ${voters.length} primaries.`,
        effect: `If it were lost, ${EFFECT}`,
        remedy: spreadRemedy(topology, kind, outages.length >= 3),
        nodes,
        slots,
      });
    });
}
