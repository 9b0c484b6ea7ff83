import { refusal, usageError } from '../errors/rct-error.js';
import { ledBy, run } from '../errors/remedy.js';
import { count, listOf, quoteInput } from '../text/wording.js';
import { canonicalHost, withoutCredentials } from '../topology/address.js';
import { describeUnfitness, remedyFor, unfitWithout } from '../topology/fitness/index.js';
import { adviceToAddReplica, bringBack } from '../topology/presence.js';
import type { ShardSummary } from '../topology/summary.js';
import {
  entryAddress,
  nameOf,
  nodeById,
  replicasOf,
  shardOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { bestReplica } from './placement/best-replica.js';
import { planOf, type Plan, type Step } from './plan.js';
import { simulate } from './simulate.js';

/** The IDs of the nodes in a zone or on a host. A name that is both stands for both. */
export function nodesIn(topology: Topology, place: string): Set<string> {
  const name = place.trim();
  const host = canonicalHost(name.replace(/^\[(.*)\]$/, '$1'));
  const isCalled = ({ address, hostname, report }: ClusterNode): boolean =>
    host !== '' && [address.host, hostname, report?.reachedAt.host].includes(host);
  // Any name of one node stands for its whole machine.
  const hosts = new Set(topology.nodes.filter(isCalled).map(({ address }) => address.host));
  const there = topology.nodes.filter(
    ({ zone, address }) => zone === name || hosts.has(address.host),
  );
  if (there.length > 0) return new Set(there.map(({ id }) => id));
  const known = (nameFor: (node: ClusterNode) => string | undefined): string =>
    listOf([...new Set(topology.nodes.flatMap((node) => nameFor(node) ?? []))].filter(Boolean), 10);
  const zones = known(({ zone }) => zone);
  throw usageError(
    'unknown-place',
    `No node of this cluster is on a host or in a zone called ${quoteInput(withoutCredentials(place))}.`,
    `${/^([^:]+|\[.*\]):\d+$/.test(name) ? 'Leave out the port. ' : ''}Its hosts are ${known(({ address }) => address.host)}. ${zones ? `Its zones are ${zones}.` : 'Name zones with --zone HOST=NAME.'}`,
  );
}

/** One failover for each primary with slots among these nodes, each to a replica elsewhere. */
export function planEvacuate(observed: Topology, there: ReadonlySet<string>): Plan {
  const primaries = observed.shards
    .map(({ primary }) => primary)
    .filter(({ id, slots }) => there.has(id) && !slots.isEmpty);
  const [steps, stuck]: [Step[], ClusterNode[]] = [[], []];
  let topology = observed;
  for (const primary of primaries) {
    const shard = shardOf(topology, nodeById(topology, primary.id));
    const heir = shard && bestReplica(topology, shard, there);
    if (heir) steps.push({ kind: 'failover', node: heir.id, mode: 'coordinated' });
    else stuck.push(primary);
    topology = simulate(observed, steps);
  }
  const [first] = stuck;
  if (!first) {
    const warnings = unfitWithout(topology, there).map((cause) =>
      ledBy(`Once these nodes are switched off, ${describeUnfitness(cause)}.`, remedyFor(cause)),
    );
    return planOf('evacuate', observed, { steps, warnings });
  }
  const elsewhere = stuck
    .flatMap((node) => replicasOf(observed, node))
    .filter(({ id }) => !there.has(id));

  throw refusal(
    'no-replica',
    `It is not safe to switch off: ${listOf(stuck.map(nameOf))} ${stuck.length === 1 ? 'has' : 'have'} no reachable replica elsewhere to take over.`,
    [
      bringBack(elsewhere),
      run('To swap replicas between shards', 'spread', entryAddress(observed)),
      adviceToAddReplica(first),
    ],
  );
}

export interface Verdict {
  /** With these nodes off, every slot is still served. */
  readonly safe: boolean;
  /** Why not. */
  readonly reasons: readonly string[];
  /** The primaries that would have no synced replica until the nodes are back. */
  readonly unprotected: readonly string[];
}

export function verdictOn(shards: readonly ShardSummary[], there: ReadonlySet<string>): Verdict {
  const reasons = shards.flatMap(({ primary: { id, address, reachable, keys }, slotCount }) => {
    if (slotCount > 0 && there.has(id))
      return [`${address} is the primary of ${count(slotCount, 'slot')}.`];
    if (slotCount > 0 && !reachable) return [`${address}, a primary elsewhere, is down.`];
    return keys && there.has(id)
      ? [`${address} holds ${count(keys, 'key')} in slots that it does not own.`]
      : [];
  });
  const unprotected = shards
    .filter(
      ({ slotCount, replicas }) =>
        slotCount > 0 && !replicas.some(({ id, inSync }) => inSync && !there.has(id)),
    )
    .map(({ primary }) => primary.address);
  return { safe: reasons.length === 0, reasons, unprotected };
}
