import { groupBy } from '../../collections/groups.js';
import { busAddressOf, meetCommand } from '../../cluster/gossip.js';
import { keepReplyError } from '../../connection/node-connection.js';
import { PROBES, requirePermissionsOn } from '../../cluster/permissions.js';
import { Pending, waitFor } from '../../connection/wait.js';
import type { JoinStep } from '../../planning/plan.js';
import { sameAddress } from '../../topology/address.js';
import { peerAddressOf } from '../../topology/server-traits.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { BanWatch } from './ban-watch.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';
import { tellMembers } from './tell-members.js';

const MEET_AGAIN_MS = 1000;

type Pair = readonly [viewer: ReachableNode, subject: ReachableNode];

export const join: StepRunner<JoinStep> = {
  async preflight(step, { cluster, observed }) {
    for (const id of step.nodes) requireReachable(observed, id);
    await requirePermissionsOn(cluster, reachableNodes(observed), [PROBES.meet]);
    return step;
  },

  // Every pair meets directly, so that nobody waits for gossip.
  async execute(step, context) {
    const { cluster } = context;
    await giveDistinctEpochs(step, context);
    const joining = new Set(step.nodes);
    const ban = new BanWatch(context.topology, joining);
    await meet(oneOfEachPair(strangersIn(context.topology, joining)), context);
    let lastMeeting = performance.now();
    await waitFor('the nodes to meet', context, async () => {
      const topology = await cluster.observe();
      for (const id of step.nodes) reachableNow(topology, id);
      const strangers = strangersIn(topology, joining);
      if (performance.now() - lastMeeting > MEET_AGAIN_MS) {
        await meet(strangers.filter(isIdle), context);
        lastMeeting = performance.now();
      }
      const pending = ban.look(topology, strangers.length === 0);
      return pending ?? (strangers.length === 0 || explain(strangers));
    });
  },
};

function meet(pairs: readonly Pair[], { cluster }: StepContext): Promise<void> {
  return tellMembers(
    cluster,
    pairs.map(([viewer, subject]) => [viewer.id, meetCommand(subject)]),
  );
}

/** A node that is met dials back, so a MEET from each side would only double the handshakes. */
function oneOfEachPair(pairs: readonly Pair[]): Pair[] {
  const all = new Set(pairs.map(([viewer, subject]) => viewer.id + subject.id));
  return pairs.filter(([{ id: a }, { id: b }]) => a < b || !all.has(b + a));
}

function isIdle([viewer, subject]: Pair): boolean {
  return !viewer.report.view.handshakes.some(({ address }) =>
    sameAddress(address, peerAddressOf(subject)),
  );
}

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
  const [subject, pairs] = [...groupBy(strangers, ([, missed]) => missed)].reduce((a, b) =>
    b[1].length > a[1].length ? b : a,
  );
  const bus = busAddressOf(subject);
  const who = pairs.length === 1 ? nameOf(pairs[0][0]) : `${pairs.length} nodes`;
  return new Pending(`${who} cannot reach ${nameOf(subject)} at its cluster bus port, ${bus}`, {
    progress: { met: -strangers.length },
    remedy: `Open ${bus} to the other nodes, or correct that node's cluster-announce settings, and run the same command again.`,
  });
}
