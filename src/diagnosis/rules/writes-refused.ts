import { explainAll, unfitToWrite } from '../../topology/fitness/index.js';
import { isReachable, ownersOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsPhrase } from '../phrases.js';

export function writesRefused({ topology }: Evidence): Finding[] {
  return ownersOf(topology)
    .filter(isReachable)
    .flatMap((primary) => {
      const causes = unfitToWrite(topology, primary);
      if (causes.length === 0) return [];
      return finding('writes-refused', {
        ...explainAll(causes),
        effect: `Clients cannot write to ${slotsPhrase(primary.slots)}.`,
        nodes: [primary],
        slots: primary.slots,
      });
    });
}
