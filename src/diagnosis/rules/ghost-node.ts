import { groupBy } from '../../collections/groups.js';
import { run } from '../../errors/remedy.js';
import { isGhost, whyAbsent } from '../../topology/presence.js';
import {
  entryAddress,
  nameOf,
  reachableNodes,
  shortId,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { subject } from '../phrases.js';

export function ghostNode({ topology }: Evidence): Finding[] {
  return [...listedGhosts(topology), ...unansweredMeetings(topology)];
}

function listedGhosts(topology: Topology): Finding[] {
  return topology.nodes.filter(isGhost).map((node) => {
    const id = shortId(node.id);
    const where = nameOf(node) === id ? '' : ` at ${nameOf(node)}`;
    const found = finding('ghost-node', {
      problem: `The cluster still lists node ${id}${where}, which ${whyAbsent(node)}.`,
      effect: 'Clients that connect to every listed node waste time on it.',
      remedy: run('Forget it', 'del-node', entryAddress(topology), id),
    });
    // Its address may now name another node.
    return { ...found, nodes: [node.id] };
  });
}

/** A MEET to an address where nobody listens is listed as a node until it times out. */
function unansweredMeetings(topology: Topology): Finding[] {
  const members = new Set(topology.nodes.map(nameOf));
  const meetings = reachableNodes(topology).flatMap((node) =>
    node.report.view.handshakes
      .filter((line) => !line.connected && !members.has(nameOf(line)))
      .map((line) => ({ node, line })),
  );
  return [...groupBy(meetings, ({ line }) => nameOf(line))].map(([name, group]) => {
    const nodes = group.map(({ node }) => node);
    return finding('ghost-node', {
      problem: `${subject(nodes, 'is', 'are')} trying to meet ${name}, which has not answered on bus port ${group[0].line.busPort}.`,
      effect: 'Clients that connect to every listed node waste time on it.',
      remedy:
        'If it should join, open that port. Otherwise the attempt ends by itself, within cluster-node-timeout.',
      nodes,
    });
  });
}
