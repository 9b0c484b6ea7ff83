import { groupBy } from '../collections/groups.js';
import { listOf } from '../text/wording.js';
import type { ReachableNode } from '../topology/topology.js';
import { namesOf } from './phrases.js';

/** How nodes differ on something that should be the same on all. */
export interface Variants {
  /** The value that most of them have. */
  readonly usual: string;
  /** The nodes that have another. */
  readonly odd: readonly ReachableNode[];
  /** As in `5000 on a, but 15000 on b and c`. */
  readonly text: string;
}

/** Gives undefined where the nodes agree. One that has no value is left out. */
export function variantsOf(
  nodes: readonly ReachableNode[],
  valueOf: (node: ReachableNode) => string | undefined,
): Variants | undefined {
  const groups = [...groupBy(nodes, valueOf)]
    .flatMap(([value, members]) => (value === undefined ? [] : [{ value, members }]))
    .sort((a, b) => b.members.length - a.members.length);
  const [usual, ...others] = groups;
  if (!usual || others.length === 0) return undefined;
  const odd = others.map(({ value, members }) => `${value} on ${namesOf(members)}`);
  return {
    usual: usual.value,
    odd: others.flatMap(({ members }) => members),
    text: `${listOf(odd)}, but ${usual.value} on ${namesOf(usual.members)}`,
  };
}
