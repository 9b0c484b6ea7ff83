import { releaseOf } from '../../topology/server-traits.js';
import { reachableNodes } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { variantsOf } from '../variants.js';

export function versionDrift({ topology }: Evidence): Finding[] {
  const variants = variantsOf(reachableNodes(topology), ({ report: { info } }) => releaseOf(info));
  if (!variants) return [];
  return [
    finding('version-drift', {
      problem: `The server is ${variants.text}.`,
      effect:
        'An older node may lack commands, and may not accept keys or a sync from a newer one.',
      remedy:
        'Finish the upgrade. Before you stop a host, take the primaries off it with the evacuate command.',
      nodes: variants.odd,
    }),
  ];
}
