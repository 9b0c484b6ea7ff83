import { librarySources } from '../cluster/functions.js';
import { absenceError, isReport, type ReportOrAbsence } from '../cluster/report.js';
import { planApply } from '../planning/declared/apply.js';
import type { ClusterSpec, Member, NodeSpec } from '../planning/declared/spec.js';
import { formatAddress } from '../topology/address.js';
import { nodesAt } from '../topology/find-node.js';
import { isReachable, ownersOf, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { withUserCopies } from './newcomer-setup.js';
import { includeIf, requireDistinct } from './newcomers.js';

/** Makes the cluster match a file. The session's seeds and zones should be the file's too. */
export function apply({ nodes, shards, replicas }: ClusterSpec): Change {
  let found: { node: NodeSpec; reported: ReportOrAbsence }[] = [];
  return {
    operation: 'apply',
    async prepare({ cluster }) {
      found = await Promise.all(
        nodes.map(async (node) => ({ node, reported: await includeIf(cluster, node.address) })),
      );
      // The first snapshot may start from a node that has not joined.
      await cluster.observe();
    },
    async plan(topology, { cluster }) {
      const named = found.map((one) => ({
        name: formatAddress(one.node.address),
        member: identify(topology, one),
      }));
      requireDistinct(named.map(({ name, member }) => ({ name, id: member.id })));
      const members = named.map(({ member }) => member);
      const sources = await librarySources(cluster, ownersOf(topology).filter(isReachable));
      // Remedies name the entry node, and the first node of the file may not have joined yet.
      const entryId = members.find(({ report }) => report?.clusterOk)?.id ?? topology.entryId;
      const plan = planApply({ ...topology, entryId }, { shards, replicas, members }, [
        ...sources.keys(),
      ]);
      return withUserCopies(plan, cluster, topology);
    },
  };
}

function identify(
  topology: Topology,
  { node: { address, weight }, reported }: { node: NodeSpec; reported: ReportOrAbsence },
): Member {
  const node = isReport(reported)
    ? topology.byId.get(reported.view.myself.id)
    : nodesAt(topology, address)[0];
  if (node) return { ...node, weight };
  const gone = { reason: 'unreachable', detail: 'has stopped answering' } as const;
  throw absenceError(formatAddress(address), isReport(reported) ? gone : reported);
}
