import type { Cluster } from '../connection/cluster.js';
import { compareLibraries, readLibraries } from '../connection/functions.js';
import { required } from '../errors/rct-error.js';
import { planAddNode, requireAddable, type Arrival } from '../planning/add-node.js';
import type { Address } from '../topology/address.js';
import { primariesOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { identifyNewcomers } from './create.js';

export interface AddNodeRequest {
  readonly address: Address;
  readonly as: Arrival['as'];
  /** For a replica: the address or ID of its primary. The default is the shard most in need. */
  readonly primary?: string;
}

export function addNode({ address, as, primary }: AddNodeRequest): Change {
  return {
    operation: 'add-node',
    newcomers: [address],
    async plan(topology, { cluster }) {
      const node = required((await identifyNewcomers(cluster, topology, [address]))[0], 'a node');
      requireAddable(topology, node);
      return planAddNode(topology, {
        node,
        as,
        primary: primary === undefined ? undefined : await cluster.resolve(topology, primary),
        // A replica gets the functions with its sync.
        functionSources: as === 'replica' ? [] : await functionSources(cluster, topology, node),
      });
    },
  };
}

/** Each shard has its own libraries, so it can take several primaries to supply them all. */
async function functionSources(
  cluster: Cluster,
  topology: Topology,
  node: ClusterNode,
): Promise<string[]> {
  const owners = primariesOf(topology).filter(
    ({ id, report, slots }) => id !== node.id && report && !slots.isEmpty,
  );
  const shards = await Promise.all(
    owners.map(async ({ id }) => ({ id, libraries: await readLibraries(cluster.connection(id)) })),
  );
  const present = await readLibraries(cluster.connection(node.id));
  const supplied = new Set<string>();
  return shards.flatMap(({ id, libraries }) => {
    const fresh = new Map([...libraries].filter(([name]) => !supplied.has(name)));
    for (const name of fresh.keys()) supplied.add(name);
    const { missing, differing } = compareLibraries(fresh, present);
    // The step refuses other code under the same name, before it can serve any slot.
    return missing.length > 0 || (differing.length > 0 && node.slots.isEmpty) ? [id] : [];
  });
}
