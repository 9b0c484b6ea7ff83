import type { Abilities } from './abilities.js';
import { formatAddress, type Address } from './address.js';
import type { Role, View } from './cluster-nodes.js';
import type { MigrationJob } from './migration-job.js';
import type { ServerInfo } from './server-info.js';
import { SlotSet } from './slots.js';

/** What a node says about itself and the cluster. */
export interface NodeReport {
  readonly view: View;
  /** `cluster_state` is ok: the node serves clients. */
  readonly clusterOk: boolean;
  /** The highest epoch that the node has heard of. */
  readonly currentEpoch: number;
  readonly info: ServerInfo;
  /** A few settings, by `CONFIG GET` name. Empty where CONFIG is denied or renamed. */
  readonly settings: ReadonlyMap<string, string>;
  /** Read only for the commands that judge whether a node can keep keys. */
  readonly abilities?: Abilities;
  /** Atomic migrations under way. Undefined where the server has none, or the user may not ask. */
  readonly jobs?: readonly MigrationJob[];
  /** An atomic migration is under way that the user may not list. */
  readonly hasHiddenJob?: boolean;
  /** Where its peers dial it, if it shows clients another IP, as Valkey can. */
  readonly peerIp?: string;
  /** The address that rct dialled. */
  readonly reachedAt: Address;
  /** The IP that this address resolved to. */
  readonly reachedIp: string;
}

/** What became of a connection, where that says more than that it failed. */
export type ConnectionCause =
  | 'refused'
  | 'no-route'
  | 'unresolved'
  /** Nothing accepted it in time. */
  | 'not-accepted'
  | 'closed'
  | 'needless-password';

/** Why a node gave no report. */
export interface Absence {
  readonly reason:
    | 'unreachable'
    | 'timeout'
    | 'tls'
    | 'auth'
    | 'denied'
    | 'loading'
    | 'busy'
    | 'not-cluster'
    | 'bad-reply'
    | 'no-address'
    /** Another node answers at its address. */
    | 'replaced'
    /** It answers, but no longer knows this cluster. */
    | 'left';
  readonly why?: ConnectionCause;
  /** For people only: a clause that follows the node's name, as in "refused the connection". */
  readonly detail: string;
  /** While it is busy: the command whose KILL would end that. A module's work has none. */
  readonly endedBy?: 'SCRIPT' | 'FUNCTION';
  /** Bytes read so far, while it is loading. */
  readonly loadedBytes?: number;
}

/** A node by its own account or, where it gave none, by what its peers say. */
export interface ClusterNode {
  readonly id: string;
  /** Where its peers reach it. `address.host` also stands for the machine that it runs on. */
  readonly address: Address;
  readonly busPort: number;
  readonly hostname?: string;
  readonly zone?: string;
  readonly role: Role;
  readonly primaryId?: string;
  readonly configEpoch: number;
  readonly slots: SlotSet;
  readonly migrating: ReadonlyMap<number, string>;
  readonly importing: ReadonlyMap<number, string>;
  /** Some peer flags it `fail`. */
  readonly failed: boolean;
  /** Exactly one of these two is set. */
  readonly report?: NodeReport;
  readonly absence?: Absence;
}

export interface ReachableNode extends ClusterNode {
  readonly report: NodeReport;
}

export interface Shard {
  readonly primary: ClusterNode;
  readonly replicas: readonly ClusterNode[];
}

/** A snapshot of a cluster. */
export interface Topology {
  /** The node that rct was pointed at. */
  readonly entryId: string;
  /** In the order of their addresses. */
  readonly nodes: readonly ClusterNode[];
  readonly byId: ReadonlyMap<string, ClusterNode>;
  /** In the order of their first slots; those with no slots come last. */
  readonly shards: readonly Shard[];
}

export function topologyOf(members: readonly ClusterNode[], entryId: string): Topology {
  const nodes = members
    .map((node) => ({ node, key: sortKey(node) }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ node }) => node);
  const shards = new Map<string, { primary: ClusterNode; replicas: ClusterNode[] }>();
  for (const node of nodes) {
    if (node.role === 'primary') shards.set(node.id, { primary: node, replicas: [] });
  }
  for (const node of nodes) {
    if (node.role === 'replica') shards.get(node.primaryId ?? '')?.replicas.push(node);
  }
  const firstSlot = ({ primary }: Shard): number => primary.slots.ranges[0]?.[0] ?? 2 ** 30;
  return {
    entryId,
    nodes,
    byId: new Map(nodes.map((node) => [node.id, node])),
    shards: [...shards.values()].sort((a, b) => firstSlot(a) - firstSlot(b)),
  };
}

export function isReachable(node: ClusterNode): node is ReachableNode {
  return node.report !== undefined;
}

export function reachableNodes(topology: Topology): ReachableNode[] {
  return topology.nodes.filter(isReachable);
}

export function primariesOf(topology: Topology): ClusterNode[] {
  return topology.shards.map((shard) => shard.primary);
}

/** The primaries that have slots. Only they serve keys, and only they vote. */
export function ownersOf(topology: Topology): ClusterNode[] {
  return primariesOf(topology).filter(({ slots }) => !slots.isEmpty);
}

/** For an ID that came from this same topology. */
export function nodeById(topology: Topology, id: string): ClusterNode {
  const node = topology.byId.get(id);
  if (!node) throw new Error(`node ${id} is not in the topology`);
  return node;
}

// Rules ask for the shard of every node, which must not take time by the square of their number.
const shardIndexes = new WeakMap<readonly Shard[], ReadonlyMap<string | undefined, Shard>>();

export function shardOf({ shards }: Topology, node: ClusterNode): Shard | undefined {
  const index =
    shardIndexes.get(shards) ?? new Map(shards.map((shard) => [shard.primary.id, shard]));
  shardIndexes.set(shards, index);
  return index.get(node.role === 'primary' ? node.id : node.primaryId);
}

export function replicasOf(topology: Topology, primary: ClusterNode): readonly ClusterNode[] {
  return shardOf(topology, primary)?.replicas ?? [];
}

/** A replica that has finished its sync and follows its primary. */
export function isInSync(node: ClusterNode): boolean {
  return node.role === 'replica' && node.report?.info.linkUp === true;
}

/** What fails together with a node: its zone, else its host. */
export function failureDomain(node: Pick<ClusterNode, 'zone' | 'address'>): string {
  return node.zone ?? node.address.host;
}

/** What messages call a node. It is also a valid NODE argument. */
export function nameOf(node: Pick<ClusterNode, 'id' | 'address'>): string {
  return node.address.host === '' ? shortId(node.id) : formatAddress(node.address);
}

/** The same, for an ID that the topology may not have. */
export function nameOfId(topology: Topology, id: string): string {
  const node = topology.byId.get(id);
  return node ? nameOf(node) : shortId(id);
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

// Numbers are padded so that 10.0.0.9 sorts before 10.0.0.10.
function sortKey({ address, id }: ClusterNode): string {
  return `${`${address.host} ${address.port}`.replace(/\d+/g, (n) => n.padStart(5, '0'))} ${id}`;
}

/** The address that worked this time, at which to aim a suggested command. */
export function entryAddress(topology: Topology): string {
  const entry = topology.byId.get(topology.entryId)?.report ?? reachableNodes(topology)[0]?.report;
  return entry ? formatAddress(entry.reachedAt) : '';
}
