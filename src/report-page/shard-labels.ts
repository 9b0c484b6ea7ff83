import type { Element } from 'hast';
import { h } from 'hastscript';
import {
  isReachable,
  nameOf,
  shardOf,
  type ClusterNode,
  type Shard,
  type Topology,
} from '../topology/topology.js';

export const SHARD_COLOURS = 6;

/** Numbers the shards for one page, in the order of their slots. A cluster gives them no names. */
export class ShardLabels {
  readonly shards: readonly Shard[];
  private readonly numbers: ReadonlyMap<Shard | undefined, number>;

  constructor(private readonly topology: Topology) {
    // A dead primary with no slots, as after a failover, holds nothing and is no shard.
    this.shards = topology.shards.filter(
      ({ primary }) => isReachable(primary) || !primary.slots.isEmpty,
    );
    this.numbers = new Map(this.shards.map((shard, index) => [shard, index + 1]));
  }

  numberOf(node: ClusterNode): number | undefined {
    return this.numbers.get(shardOf(this.topology, node));
  }

  /** Colours repeat, so the number is what tells shards apart. */
  colourOf(node: ClusterNode): string {
    const number = this.numberOf(node);
    return number === undefined ? 'no-shard' : `colour-${(number - 1) % SHARD_COLOURS}`;
  }

  /** The shard's number, filled for a primary and outlined for a replica. It links to the shard. */
  badge(node: ClusterNode): Element {
    const number = this.numberOf(node);
    const className = ['badge', node.role, this.colourOf(node)];
    const title = `${nameOf(node)}, a ${node.role} ${number ? `of shard ${number}` : 'in no shard'}`;
    if (number === undefined) return h('span', { className, title }, '–');
    return h('a', { className, href: `#shard-${number}`, title }, number);
  }
}
