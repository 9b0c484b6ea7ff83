import { refusal } from '../../errors/rct-error.js';
import { run, type Remark } from '../../errors/remedy.js';
import { describeAbsence, isGoneForGood, isPresent } from '../../topology/presence.js';
import { entryAddress, shardOf, type ClusterNode, type Topology } from '../../topology/topology.js';
import { balanceMoves } from '../rebalance.js';
import type { ClusterSpec, NodeSpec } from './spec.js';

/** The file that this cluster already matches. `byHostname` is for certificates that name hosts. */
export function specOf(
  topology: Topology,
  byHostname = false,
): { spec: ClusterSpec; warnings: Remark[] } {
  const shards = topology.shards.filter(({ primary }) => !primary.slots.isEmpty);
  if (shards.length === 0) {
    throw refusal(
      'no-cluster',
      `${entryAddress(topology)} is in no cluster that has slots, so there is nothing to export.`,
      'Name a node of the cluster, or form one with the create command.',
    );
  }
  const weights = weightsOf(
    topology,
    shards.map(({ primary }) => primary),
  );
  const entryOf = (node: ClusterNode): NodeSpec => {
    const { address, hostname, zone } = node;
    const home = shardOf(topology, node)?.primary;
    const weight = home && (weights.get(home.id) ?? 0);
    return {
      address: byHostname && hostname ? { ...address, host: hostname } : address,
      ...(zone !== undefined && { zone }),
      ...(weight !== undefined && weight !== 1 && { weight }),
    };
  };
  const sizes = shards.map(
    ({ primary, replicas }) => [primary, ...replicas].filter(isListed).length,
  );
  const replicas = Math.max(0, Math.min(...sizes) - 1);
  // In the order of addresses, so that a failover does not change the file.
  const nodes = topology.nodes.filter(isListed).map(entryOf);
  const warnings = topology.nodes
    .filter((node) => !isPresent(node))
    .map((node) =>
      run(
        `${describeAbsence(node)}, and is ${isListed(node) ? 'still listed in the file' : 'left out of the file'}. For details`,
        'check',
        entryAddress(topology),
      ),
    );
  return { spec: { shards: shards.length, replicas, nodes }, warnings };
}

/** A node that is merely down is still a member. One whose address is gone or taken is not. */
function isListed(node: ClusterNode): boolean {
  return !isGoneForGood(node);
}

/** The plainest weights under which no slot would move. The slot counts themselves always do. */
function weightsOf(topology: Topology, primaries: readonly ClusterNode[]): Map<string, number> {
  const scaled = (weigh: (slots: number) => number): Map<string, number> =>
    new Map(primaries.map(({ id, slots }) => [id, weigh(slots.size)]));
  const least = Math.min(...primaries.map(({ slots }) => slots.size));
  const plain = [1, 10, 100]
    .map((steps) => scaled((slots) => Math.round((slots / least) * steps) / steps))
    .find((weights) => balanceMoves(topology, weights).length === 0);
  return plain ?? scaled((slots) => slots);
}
