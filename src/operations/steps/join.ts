import { meetCommand } from '../../connection/gossip.js';
import { keepReplyError } from '../../connection/node-connection.js';
import { PROBES, requirePermissions } from '../../connection/permissions.js';
import { Pending, waitFor } from '../../connection/wait.js';
import { formatAddress } from '../../topology/address.js';
import type { JoinStep } from '../../planning/plan.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';

const MEET_AGAIN_MS = 1000;

type Pair = readonly [viewer: ReachableNode, subject: ReachableNode];

export const join: StepRunner<JoinStep> = {
  async preflight(step, { cluster, observed }) {
    for (const id of step.nodes) requireReachable(observed, id);
    await Promise.all(
      reachableNodes(observed).map(({ id }) =>
        requirePermissions(cluster.connection(id), [PROBES.meet]),
      ),
    );
    return step;
  },

  // Every pair meets directly, so that nobody waits for gossip.
  async execute(step, context) {
    const { cluster } = context;
    await giveDistinctEpochs(step, context);
    let lastMeeting = -Infinity;
    await waitFor('the nodes to meet', context, async () => {
      const topology = await cluster.observe();
      for (const id of step.nodes) reachableNow(topology, id);
      const strangers = strangersIn(topology, new Set(step.nodes));
      if (strangers.length === 0) return true;
      if (performance.now() - lastMeeting > MEET_AGAIN_MS) {
        await Promise.all(
          strangers.map(([viewer, subject]) =>
            cluster.connection(viewer.id).send(meetCommand(subject)),
          ),
        );
        lastMeeting = performance.now();
      }
      return explain(strangers);
    });
  },
};

/** Nodes that all start at epoch 0 would spend seconds resolving their collisions, pair by pair. */
async function giveDistinctEpochs(
  step: JoinStep,
  { cluster, topology }: StepContext,
): Promise<void> {
  const nodes = reachableNodes(topology);
  const isFresh = ({ report, configEpoch }: ReachableNode): boolean =>
    configEpoch === 0 && report.view.lines.length === 1;
  if (!nodes.every((node) => step.nodes.includes(node.id) && node.slots.isEmpty)) return;
  const highest = Math.max(...nodes.map(({ report }) => report.currentEpoch));
  await Promise.all(
    nodes.filter(isFresh).map(({ id }, index) =>
      cluster
        .connection(id)
        .call('CLUSTER', 'SET-CONFIG-EPOCH', highest + index + 1)
        .catch(keepReplyError),
    ),
  );
}

/** Pairs with a joining node in which one does not yet have a working link to the other. */
function strangersIn(topology: Topology, joining: ReadonlySet<string>): Pair[] {
  // A member that its peers cannot reach would never answer the newcomer either.
  const nodes = reachableNodes(topology).filter((node) => joining.has(node.id) || !node.failed);
  return nodes.flatMap((viewer) => {
    const { lines } = viewer.report.view;
    const linked = new Set(lines.filter((line) => line.connected).map((line) => line.id));
    return nodes
      .filter(({ id }) => !linked.has(id) && (joining.has(id) || joining.has(viewer.id)))
      .map((subject): Pair => [viewer, subject]);
  });
}

/** Blames the node that the most others cannot reach. */
function explain(strangers: readonly Pair[]): Pending {
  const missedBy = new Map<ReachableNode, ReachableNode[]>();
  for (const [viewer, subject] of strangers) {
    missedBy.set(subject, [...(missedBy.get(subject) ?? []), viewer]);
  }
  const [subject, viewers] = [...missedBy].reduce((a, b) => (b[1].length > a[1].length ? b : a));
  const bus = formatAddress({ host: subject.address.host, port: subject.busPort });
  const who = viewers.length === 1 && viewers[0] ? nameOf(viewers[0]) : `${viewers.length} nodes`;
  return new Pending(`${who} cannot reach ${nameOf(subject)} at its cluster bus port, ${bus}`, {
    progress: { met: -strangers.length },
    remedy: `Open ${bus} to the other nodes, or correct that node's cluster-announce settings, and run the same command again.`,
  });
}
