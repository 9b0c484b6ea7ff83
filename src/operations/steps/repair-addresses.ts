import { busAddressOf, GOSSIP_GRACE_MS, meetCommand } from '../../cluster/gossip.js';
import type { Command } from '../../connection/replies.js';
import { Pending } from '../../connection/wait.js';
import { strangersOf } from '../../planning/repair/links.js';
import type { Meet } from '../../planning/repair/repair.js';
import { listOf } from '../../text/wording.js';
import { nameOf, reachableNodes, type Topology } from '../../topology/topology.js';
import { listsItselfElsewhere, wrongSourceOf } from '../../topology/wrong-addresses.js';
import { repeatUntilDone } from './repeat.js';
import type { StepContext } from './step.js';

const SEND_AGAIN_MS = 1000;

interface Correction {
  readonly to: string;
  readonly command: Command;
}

/**
 * A node that meets an ID which it knows at another address takes the new address, and the node
 * that is met takes the IP at which it was dialled for its own.
 */
export function meet({ nodes }: Meet, context: StepContext): Promise<void> {
  const ids = new Set(nodes.map(({ node }) => node));
  let lastSent = -Infinity;
  let linkedAt: number | undefined;
  const send = async (corrections: readonly Correction[]): Promise<void> => {
    if (performance.now() - lastSent < SEND_AGAIN_MS) return;
    await Promise.all(
      corrections.map(({ to, command }) => context.cluster.connection(to).send(command)),
    );
    lastSent = performance.now();
  };
  return repeatUntilDone('the nodes to meet', context, async (topology) => {
    const strangers = strangersOf(topology).filter(({ node }) => ids.has(node.id));
    if (strangers[0]) {
      const meetings = strangers.flatMap(({ node, viewers }) =>
        viewers.map(({ id }) => ({ to: id, command: meetCommand(node) })),
      );
      await send(meetings);
      const { node, viewers } = strangers[0];
      return new Pending(
        `${nameOf(node)} has no working cluster bus link with ${listOf(viewers.map(nameOf), 3)}`,
        {
          progress: { met: -meetings.length },
          remedy: `Open ${busAddressOf(node)} to the other nodes, or correct that node's cluster-announce settings, and run fix again.`,
        },
      );
    }
    if (linkedAt === undefined) [linkedAt, lastSent] = [performance.now(), -Infinity];
    const rest = remainingCorrections(topology, ids);
    // Behind NAT a node's own IP stays as it is. That holds up no other repair, and check names it.
    if (rest.length === 0 || performance.now() - linkedAt > 2 * GOSSIP_GRACE_MS) return true;
    await send(rest);
    return new Pending('an old address is still in use');
  });
}

/** What working links do not mend: a node's own line, and the address that a replica copies from. */
function remainingCorrections(topology: Topology, ids: ReadonlySet<string>): Correction[] {
  const members = reachableNodes(topology);
  return members.flatMap((node) => {
    const corrections: Correction[] = [];
    if (ids.has(node.id) && listsItselfElsewhere(node)) {
      const peer = members.find((other) => other !== node && !other.failed) ?? node;
      corrections.push({ to: peer.id, command: meetCommand(node) });
    }
    const primary = wrongSourceOf(topology, node)?.subject;
    if (primary?.role === 'primary' && ids.has(primary.id)) {
      corrections.push({ to: node.id, command: ['CLUSTER', 'REPLICATE', primary.id] });
    }
    return corrections;
  });
}
