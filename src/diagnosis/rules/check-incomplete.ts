import { nodeById } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { namesOf } from '../phrases.js';

export function checkIncomplete({ topology, uncounted }: Evidence): Finding[] {
  const [reason] = uncounted?.values() ?? [];
  if (!uncounted || reason === undefined) return [];
  const nodes = [...uncounted.keys()].map((id) => nodeById(topology, id));
  return [
    finding('check-incomplete', {
      problem: `The keys on ${namesOf(nodes)} could not be counted: ${reason.replace(/\.?$/, '.')}`,
      effect: 'rct cannot tell whether keys there are on the wrong node.',
      remedy:
        'Check again, as a user with +cluster|myid +cluster|countkeysinslot +dbsize +eval +select.',
      nodes,
    }),
  ];
}
