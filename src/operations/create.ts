import { required } from '../errors/rct-error.js';
import { planCreate, shardsFor } from '../planning/create.js';
import type { ShardLayout } from '../planning/placement/new-cluster.js';
import { sameAddress, type Address } from '../topology/address.js';
import type { ReachableNode } from '../topology/topology.js';
import type { Change } from './change.js';
import { identifyNewcomers } from './newcomers.js';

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
