import type { Cluster } from '../cluster/cluster.js';
import { compareLibraries, librarySources, readLibraries } from '../cluster/functions.js';
import { required } from '../errors/rct-error.js';
import { planAddNode, requireAddable, type Arrival } from '../planning/add-node.js';
import type { Address } from '../topology/address.js';
import { ownersOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { withUserCopies } from './newcomer-setup.js';
import { identifyNewcomers } from './newcomers.js';

export interface AddNodeRequest {
  readonly address: Address;
  readonly as: Arrival['as'];
  /** For a replica: the address or ID of its primary. The default is the shard most in need. */
  readonly primary?: string;
  /** A node that has its role already gets no ACL users either. */
  readonly onlyIfNew?: boolean;
}

export function addNode({ address, as, primary, onlyIfNew }: AddNodeRequest): Change {
  return {
    operation: 'add-node',
    newcomers: [address],
    async plan(topology, { cluster }) {
      const node = required((await identifyNewcomers(cluster, topology, [address]))[0], 'a node');
      requireAddable(topology, node);
      const plan = planAddNode(topology, {
        node,
        as,
        primary: primary === undefined ? undefined : await cluster.resolve(topology, primary),
        // A replica gets the functions with its sync.
        functionSources: as === 'replica' ? [] : await functionSources(cluster, topology, node),
      });
      if (onlyIfNew && plan.steps.length === 0) return plan;
      return withUserCopies(plan, cluster, topology, [node]);
    },
  };
}

/** The primaries that have libraries which the node lacks. */
async function functionSources(
  cluster: Cluster,
  topology: Topology,
  node: ClusterNode,
): Promise<string[]> {
  const owners = ownersOf(topology).filter(({ id, report }) => id !== node.id && report);
  const sources = await librarySources(cluster, owners);
  const present = await readLibraries(cluster.connection(node.id));
  return [...sources].flatMap(([id, libraries]) => {
    const { missing, differing } = compareLibraries(libraries, present);
    // The step refuses other code under the same name, before it can serve any slot.
    return missing.length > 0 || (differing.length > 0 && node.slots.isEmpty) ? [id] : [];
  });
}
