import { refusal, type RctError } from '../errors/rct-error.js';
import { count, listOf } from '../text/wording.js';
import { nameOf, type ReachableNode } from '../topology/topology.js';

/** What keeps a node from joining as an empty one. `friends` are the peers that it may know. */
export function occupancyOf(node: ReachableNode, friends: ReadonlySet<string>): string[] {
  const { view, info } = node.report;
  const strangers = view.lines.filter(({ id }) => id !== node.id && !friends.has(id));
  const peers = listOf(strangers.map(nameOf), 3);
  return [
    ...(info.keys > 0 ? [`holds ${count(info.keys, 'key')}`] : []),
    ...(node.slots.isEmpty ? [] : [`owns slots ${node.slots.brief()}`]),
    ...(strangers.length > 0 ? [`knows ${count(strangers.length, 'other node')} (${peers})`] : []),
  ];
}

const MOST_NAMED = 10;

export function notEmpty(found: readonly { node: ReachableNode; has: string[] }[]): RctError {
  const sentences = found
    .slice(0, MOST_NAMED)
    .map(({ node, has }) => `${nameOf(node)} is not empty: it ${listOf(has)}.`);
  const more = found.length - sentences.length;
  return refusal(
    'node-not-empty',
    [...sentences, ...(more > 0 ? [`The same goes for ${more} more.`] : [])].join(' '),
    found.some(({ node }) => node.report.view.lines.length > 1)
      ? 'Check the addresses. A member of another cluster has to leave it first, with the del-node command.'
      : 'Check the addresses. If nothing on such a node is needed, empty it with FLUSHALL and CLUSTER RESET.',
  );
}
