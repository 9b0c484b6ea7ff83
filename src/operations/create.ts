import type { Cluster } from '../connection/cluster.js';
import { required, usageError } from '../errors/rct-error.js';
import { planCreate, shardsFor } from '../planning/create.js';
import type { ShardLayout } from '../planning/placement/new-cluster.js';
import { formatAddress, sameAddress, type Address } from '../topology/address.js';
import { reachableNodes, type ReachableNode, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { requireReachable } from './steps/step.js';

export interface CreateRequest {
  readonly addresses: readonly Address[];
  /** For each shard. */
  readonly replicas: number;
  /** The shards in slot order, made of the same addresses. The default is rct's own placement. */
  readonly layout?: readonly ShardLayout<Address>[];
}

export function create({ addresses, replicas, layout }: CreateRequest): Change {
  const shards = layout?.length ?? shardsFor(addresses.length, replicas);
  return {
    operation: 'create',
    newcomers: addresses,
    async plan(topology, { cluster }) {
      const nodes = await identifyNewcomers(cluster, topology, addresses);
      const nodeAt = (address: Address): ReachableNode =>
        required(nodes[addresses.findIndex((a) => sameAddress(a, address))], 'a named node');
      return planCreate(topology, {
        nodes,
        shards,
        layout: layout?.map((shard) => ({
          primary: nodeAt(shard.primary),
          replicas: shard.replicas.map(nodeAt),
        })),
      });
    },
  };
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
  const names = new Map<string, string>();
  return named.map(({ name, id }) => {
    const earlier = names.get(id);
    names.set(id, name);
    if (earlier === undefined) return requireReachable(topology, id);
    throw usageError(
      'duplicate-node',
      earlier === name ? `${name} is named twice.` : `${earlier} and ${name} are the same node.`,
      'Name each node once. Servers that were started from copies of one nodes.conf need CLUSTER RESET HARD.',
    );
  });
}
