import { refusal } from '../errors/rct-error.js';
import { quoteInput } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';
import {
  isReachable,
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

/** A cluster as redis-cli sees it. Its choices between equals follow the order of these lists. */
export class Roster {
  /** The nodes that answer: the entry node, and then the others as it lists them. */
  readonly nodes: readonly ReachableNode[];
  readonly primaries: readonly ReachableNode[];
  /** valkey-cli says primary and replica where redis-cli says master and slave. */
  readonly isValkey: boolean;
  private readonly replicaCounts = new Map<string, number>();

  constructor(readonly topology: Topology) {
    const entry =
      topology.byId.get(topology.entryId)?.report ?? reachableNodes(topology)[0]?.report;
    const listed = [entry?.view.myself, ...(entry?.view.lines ?? [])].map((line) => line?.id ?? '');
    this.nodes = [...new Set([...listed, ...topology.byId.keys()])]
      .flatMap((id) => topology.byId.get(id) ?? [])
      .filter(isReachable);
    this.primaries = this.nodes.filter(({ role }) => role === 'primary');
    this.isValkey = entry?.info.flavor === 'valkey';
    for (const { primary, replicas } of topology.shards) {
      this.replicaCounts.set(primary.id, replicas.filter(isReachable).length);
    }
  }

  replicasOf({ id }: ClusterNode): number {
    return this.replicaCounts.get(id) ?? 0;
  }

  /** `host:port` with no brackets. The entry node keeps the host that was typed. */
  name({ id, address, report }: ClusterNode): string {
    const { host, port } = id === this.topology.entryId && report ? report.reachedAt : address;
    return `${host}:${port}`;
  }

  /** By its full ID, in any letter case. */
  requirePrimary(id: string): ReachableNode {
    const node = this.primaries.find((primary) => primary.id === id.trim().toLowerCase());
    if (node) return node;
    const shown = quoteInput(withoutCredentials(id)).slice(1, -1);
    throw refusal(
      'not-a-primary',
      `The specified node (${shown}) is not known or not a ${this.isValkey ? 'primary' : 'master'}.`,
      'Give the full ID of a primary that answers.',
    );
  }
}
