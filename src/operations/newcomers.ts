import { groupBy } from '../collections/groups.js';
import type { Cluster } from '../cluster/cluster.js';
import { isReport, type ReportOrAbsence } from '../cluster/report.js';
import { usageError } from '../errors/rct-error.js';
import { formatAddress, type Address } from '../topology/address.js';
import { reachableNodes, type ReachableNode, type Topology } from '../topology/topology.js';
import { requireReachable } from './steps/step.js';

/** Makes the server at an address part of every later snapshot, if it answers and is wanted. */
export async function includeIf(
  cluster: Cluster,
  address: Address,
  isWanted: (id: string) => boolean = () => true,
): Promise<ReportOrAbsence> {
  const reported = await cluster.probe(address);
  return isReport(reported) && isWanted(reported.view.myself.id)
    ? cluster.include(address)
    : reported;
}

/** The node that answers at each of a change's `newcomers`. No node may be named twice. */
export async function identifyNewcomers(
  cluster: Cluster,
  topology: Topology,
  addresses: readonly Address[],
): Promise<ReachableNode[]> {
  const dialled = new Map(
    reachableNodes(topology).map(({ id, report }) => [formatAddress(report.reachedAt), id]),
  );
  const named = await Promise.all(
    addresses.map(async (address) => {
      const name = formatAddress(address);
      return { name, id: dialled.get(name) ?? (await cluster.include(address)).view.myself.id };
    }),
  );
  requireDistinct(named);
  return named.map(({ id }) => requireReachable(topology, id));
}

/** Refuses two names, or one name twice, for the same node. */
export function requireDistinct(named: readonly { name: string; id: string }[]): void {
  for (const [first, second] of groupBy(named, ({ id }) => id).values()) {
    if (!second) continue;
    throw usageError(
      'duplicate-node',
      first.name === second.name
        ? `${first.name} is named twice.`
        : `${first.name} and ${second.name} are the same node.`,
      'Name each node once. Servers that were started from copies of one nodes.conf need CLUSTER RESET HARD.',
    );
  }
}
