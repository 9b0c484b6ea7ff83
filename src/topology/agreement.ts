import type { NodeLine } from './cluster-nodes.js';
import { SlotSet } from './slots.js';
import {
  nameOf,
  reachableNodes,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from './topology.js';

/** One node's wrong idea about another. */
export interface Disagreement {
  readonly viewer: ReachableNode;
  readonly subject: ClusterNode;
  /** It does not know the subject, or is wrong about its role or primary, or about its slots. */
  readonly about: 'membership' | 'role' | 'slots';
  /** The slots that it is wrong about. */
  readonly slots: SlotSet;
}

/** Compares each reachable node's view with what every node says about itself. */
export function disagreements(topology: Topology): Disagreement[] {
  const found: Disagreement[] = [];
  const verified = new Set<NodeLine>();
  for (const viewer of reachableNodes(topology)) {
    const { lines } = viewer.report.view;
    for (const line of lines) {
      if (verified.has(line)) continue;
      const subject = topology.byId.get(line.id);
      const difference = subject && compare(line, subject);
      if (difference) found.push({ viewer, subject, ...difference });
      else verified.add(line);
    }
    if (lines.length === topology.nodes.length) continue;
    const known = new Set(lines.map((line) => line.id));
    for (const subject of topology.nodes) {
      if (known.has(subject.id)) continue;
      found.push({ viewer, subject, about: 'membership', slots: subject.slots });
    }
  }
  return found;
}

/**
 * A node ignores gossip about the slots that it imports. If their owner fails over, it keeps the
 * old one, and may report that the cluster is down. Gives the owner's slots that it is wrong about.
 */
export function staleImports(importer: ReachableNode, owner: ClusterNode): SlotSet {
  const seen = importer.report.view.lines.find(({ id }) => id === owner.id)?.slots ?? SlotSet.none;
  return SlotSet.of(importer.importing.keys()).intersect(owner.slots).minus(seen);
}

/** The slots that a node's view gives to anyone but `ownerId`. */
export function creditedToOthers({ report }: ReachableNode, ownerId: string): SlotSet {
  return SlotSet.union(report.view.lines.flatMap(({ id, slots }) => (id === ownerId ? [] : slots)));
}

export function describeDisagreement({ viewer, subject, about, slots }: Disagreement): string {
  const [who, whom] = [nameOf(viewer), nameOf(subject)];
  switch (about) {
    case 'membership':
      return `${who} does not know ${whom} (bus port ${subject.busPort})`;
    case 'role':
      return `${who} is wrong about the role of ${whom}`;
    case 'slots':
      return `${who} and ${whom} differ on who owns ${slots.brief()}`;
  }
}

function compare(
  line: NodeLine,
  subject: ClusterNode,
): Pick<Disagreement, 'about' | 'slots'> | undefined {
  if (!line.slots.equals(subject.slots)) {
    const slots = line.slots.differences(subject.slots);
    return { about: 'slots', slots };
  }
  // A node that is down cannot correct what others remember of its role.
  if (subject.report && (line.role !== subject.role || line.primaryId !== subject.primaryId)) {
    return { about: 'role', slots: SlotSet.none };
  }
  return undefined;
}
