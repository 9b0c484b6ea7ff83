import type { Cluster } from '../connection/cluster.js';
import { readLibraries } from '../connection/functions.js';
import { absenceError, isReport, type Sighting } from '../connection/report.js';
import { usageError } from '../errors/rct-error.js';
import { planApply } from '../planning/declared/apply.js';
import type { ClusterSpec, Member, NodeSpec } from '../planning/declared/spec.js';
import { formatAddress, type Address } from '../topology/address.js';
import { nodesAt } from '../topology/find-node.js';
import { isReachable, ownersOf, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { includeIf, letNewcomersSettle } from './newcomers.js';

/** Makes the cluster match a file. The session's seeds and zones should be the file's too. */
export function apply({ nodes, shards, replicas }: ClusterSpec): Change {
  let found: { node: NodeSpec; sighting: Sighting }[] = [];
  return {
    operation: 'apply',
    async prepare(session) {
      const { cluster } = session;
      found = await Promise.all(
        nodes.map(async (node) => ({ node, sighting: await includeIf(cluster, node.address) })),
      );
      await letNewcomersSettle(session);
    },
    async plan(topology, { cluster }) {
      const members = requireDistinct(
        found.map((one) => ({ ...one, member: identify(topology, one) })),
      );
      // Remedies name the entry node, and the first node of the file may not have joined yet.
      const entryId = members.find(({ report }) => report?.clusterOk)?.id ?? topology.entryId;
      return planApply(
        { ...topology, entryId },
        { shards, replicas, members },
        await librarySources(cluster, topology),
      );
    },
  };
}

function identify(
  topology: Topology,
  { node: { address, weight }, sighting }: { node: NodeSpec; sighting: Sighting },
): Member {
  const node = isReport(sighting)
    ? topology.byId.get(sighting.view.myself.id)
    : nodesAt(topology, address)[0];
  if (node) return { ...node, weight };
  const gone = { reason: 'unreachable', detail: 'has stopped answering' } as const;
  throw absenceError(formatAddress(address), isReport(sighting) ? gone : sighting);
}

function requireDistinct(found: readonly { node: NodeSpec; member: Member }[]): Member[] {
  const addresses = new Map<string, Address>();
  return found.map(({ node: { address }, member }) => {
    const earlier = addresses.get(member.id);
    addresses.set(member.id, address);
    if (!earlier) return member;
    throw usageError(
      'duplicate-node',
      `${formatAddress(earlier)} and ${formatAddress(address)} are the same node.`,
      'List each node once.',
    );
  });
}

/** Enough primaries to have every function library between them. */
async function librarySources(cluster: Cluster, topology: Topology): Promise<string[]> {
  const owners = ownersOf(topology).filter(isReachable);
  const held = await Promise.all(
    owners.map(async ({ id }) =>
      [...(await readLibraries(cluster.connection(id))).keys()].map((name) => [name, id] as const),
    ),
  );
  return [...new Set(new Map(held.flat()).values())];
}
