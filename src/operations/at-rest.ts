import { GOSSIP_GRACE_MS } from '../cluster/gossip.js';
import { lookUntil } from '../connection/wait.js';
import { disagreements } from '../topology/agreement.js';
import { DEFAULT_NODE_TIMEOUT_MS, REJOIN_DELAY_MS } from '../topology/server-traits.js';
import { reachableNodes, type ReachableNode, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';

// A newcomer's delay runs from when it hears of slots, which may take until its peers' next ping.
const HOLD_MS = DEFAULT_NODE_TIMEOUT_MS / 2 + REJOIN_DELAY_MS;

/**
 * The snapshot to plan on. Another tool, or a run that was cut short, may have left news in flight
 * or a primary that does not serve yet, and a plan should rest on neither. `isPassing` names more
 * that may pass. Whatever outlasts its wait is for the plan to judge.
 */
export function observeAtRest(
  { cluster, signal, timeoutMs }: Session,
  isPassing?: (topology: Topology) => boolean,
): Promise<Topology> {
  const graceEnds = performance.now() + Math.min(GOSSIP_GRACE_MS, timeoutMs);
  const isInFlight = (topology: Topology): boolean =>
    disagreements(topology).some(({ about }) => about === 'slots') ||
    (isPassing?.(topology) ?? false);
  const isAtRest = (topology: Topology): boolean =>
    !hasNewcomerOnHold(topology) && (performance.now() > graceEnds || !isInFlight(topology));
  return lookUntil(() => cluster.observe(), isAtRest, HOLD_MS, signal);
}

function hasNewcomerOnHold(topology: Topology): boolean {
  const nodes = reachableNodes(topology).filter(({ failed }) => !failed);
  const serving = new Set(nodes.filter(({ report }) => report.clusterOk).map(({ id }) => id));
  // A node that knows only strangers will never hear of slots, so it is not waited for.
  const isOnHold = ({ role, slots, report }: ReachableNode): boolean =>
    role === 'primary' &&
    slots.isEmpty &&
    !report.clusterOk &&
    report.view.lines.some(({ id }) => serving.has(id));
  return nodes.some(isOnHold);
}
