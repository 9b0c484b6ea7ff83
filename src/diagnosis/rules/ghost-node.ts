import { nameOf, shortId, type ClusterNode } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { suggest } from '../phrases.js';

export function ghostNode({ topology }: Evidence): Finding[] {
  return topology.nodes.filter(isGhost).map((node) => {
    const id = shortId(node.id);
    const where = nameOf(node) === id ? '' : ` at ${nameOf(node)}`;
    const found = finding('ghost-node', {
      problem: `The cluster still lists node ${id}${where}, which ${node.absence?.detail ?? 'is gone'}.`,
      effect: 'Clients that dial every listed node waste time on it.',
      remedy: `Forget it: ${suggest(topology, 'del-node', id)}`,
    });
    // Its address may now name another node.
    return { ...found, nodes: [node.id] };
  });
}

/** An entry that owns nothing, and under which no server will answer again. */
export function isGhost({ absence, slots }: ClusterNode): boolean {
  return slots.isEmpty && ['no-address', 'replaced', 'left'].includes(absence?.reason ?? '');
}
