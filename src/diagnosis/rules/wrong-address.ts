import { groupBy } from '../../collections/groups.js';
import { formatAddress } from '../../topology/address.js';
import { nameOf, reachableNodes, shortId } from '../../topology/topology.js';
import { wrongPeerAddresses, wrongSourceOf } from '../../topology/wrong-addresses.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, subject as subjectOf } from '../phrases.js';

export function wrongAddress({ topology, notAtOwnAddress }: Evidence): Finding[] {
  const nodes = reachableNodes(topology);
  const inViews = groupBy(wrongPeerAddresses(topology), ({ subject }) => subject);
  const inReplication = groupBy(
    nodes.flatMap((node) => wrongSourceOf(topology, node) ?? []),
    ({ subject }) => subject,
  );
  const mend = runFix('To give every node the right addresses', topology);
  return nodes.flatMap((node) => {
    const [views, sources] = [inViews.get(node) ?? [], inReplication.get(node) ?? []];
    const isOwnWrong = notAtOwnAddress?.has(node.id) ?? false;
    const clauses = [
      ...(isOwnWrong
        ? [
            `it lists itself at ${formatAddress(node.report.view.myself.address)}, where it does not answer`,
          ]
        : []),
      ...[...groupBy(views, ({ recorded }) => recorded)].map(([recorded, alike]) => {
        const viewers = alike.map(({ viewer }) => viewer);
        return recorded === ''
          ? `${subjectOf(viewers, 'has', 'have')} no address for it`
          : `${subjectOf(viewers, 'lists', 'list')} it at ${recorded}`;
      }),
      ...sources.map(
        ({ viewer, recorded }) => `its replica ${nameOf(viewer)} replicates from ${recorded}`,
      ),
    ];
    if (clauses.length === 0) return [];
    return finding('wrong-address', {
      problem: `Node ${shortId(node.id)} is at ${nameOf(node)}, but ${clauses.join('; ')}.`,
      effect:
        isOwnWrong || views.length > 0
          ? 'Clients can be sent to the wrong address.'
          : 'That replica does not receive the writes of its primary.',
      remedy: [
        mend,
        views.length === 0 && isOwnWrong
          ? 'If it has not moved and is behind NAT, set its cluster-announce-ip, or use --map.'
          : '',
      ],
      nodes: [node, ...[...views, ...sources].map(({ viewer }) => viewer)],
      slots: node.slots,
    });
  });
}
