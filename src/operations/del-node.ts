import type { Cluster } from '../cluster/cluster.js';
import { isReport } from '../cluster/report.js';
import { refusal } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { listOf, quoteInput } from '../text/wording.js';
import { planDelNode } from '../planning/del-node.js';
import { planOf, type Plan } from '../planning/plan.js';
import { parseEndpoint, withoutCredentials, type Address } from '../topology/address.js';
import { describeNearMisses, looksLikeId, matchNode } from '../topology/find-node.js';
import {
  entryAddress,
  nodeById,
  reachableNodes,
  shortId,
  type Topology,
} from '../topology/topology.js';
import type { Change } from './change.js';

export interface DelNodeRequest {
  /** An address, an ID or a prefix of one. */
  readonly node: string;
  readonly drain?: boolean;
  readonly shutdown?: boolean;
  /** Refuse a node that is not there, which otherwise counts as removed. */
  readonly mustExist?: boolean;
}

export function delNode(request: DelNodeRequest): Change {
  const { node: name, drain = false, shutdown = false, mustExist = false } = request;
  const address = looksLikeId(name) ? undefined : parseEndpoint(name);
  return {
    operation: 'del-node',
    async plan(topology, { cluster }) {
      const id = matchNode(topology, name)?.id ?? (await dialFor(name, address, topology, cluster));
      if (id === undefined) return alreadyGone(topology, name, mustExist);
      const whole = topology.byId.has(id) ? topology : await cluster.observe();
      return planDelNode(whole, { node: nodeById(whole, id), drain, shutdown });
    },
  };
}

/**
 * Finds a member that was named in another spelling, or a node that an earlier run had the others
 * forget but did not reset. Such a node still knows them, and may still replicate one.
 */
async function dialFor(
  name: string,
  address: Address | undefined,
  topology: Topology,
  cluster: Cluster,
): Promise<string | undefined> {
  const followers = reachableNodes(topology).flatMap(({ report }) => report.info.connectedReplicas);
  const found = await Promise.all(
    (address ? [address] : followers).map(async (candidate) => {
      const reported = await cluster.probe(candidate);
      if (!isReport(reported)) return undefined;
      const { myself, lines } = reported.view;
      if (!address && !myself.id.startsWith(name.trim().toLowerCase())) return undefined;
      if (topology.byId.has(myself.id)) return myself.id;
      if (!lines.some(({ id }) => topology.byId.has(id))) return undefined;
      await cluster.include(candidate);
      return myself.id;
    }),
  );
  return found.find((id) => id !== undefined);
}

function alreadyGone(topology: Topology, name: string, mustExist: boolean): Plan {
  const nameless = topology.nodes.filter(({ absence }) => absence?.reason === 'no-address');
  const hint = `These members have lost their addresses, and can only be named by ID: ${listOf(nameless.map(({ id }) => shortId(id)))}.`;
  const warnings = [
    `No member has the address or ID ${quoteInput(withoutCredentials(name))}. It has been removed already, or it is misspelt.`,
    ...describeNearMisses(topology, name),
    ...(nameless.length > 0 ? [hint] : []),
  ];
  if (!mustExist) return planOf('del-node', topology, { warnings });
  throw refusal(
    'unknown-node',
    `${warnings.join(' ')} Nothing was changed.`,
    run('List the members', 'info', entryAddress(topology)),
  );
}
