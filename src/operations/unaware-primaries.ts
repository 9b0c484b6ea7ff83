import { readInfo } from '../cluster/reads.js';
import type { Session } from '../cluster/session.js';
import { isTransient, ReplyError } from '../connection/node-errors.js';
import { isHeirOf } from '../migration/elections.js';
import { nameOf, reachableNodes, type ReachableNode, type Topology } from '../topology/topology.js';

// News of an election takes milliseconds, and the primary holds writes for seconds by itself.
const RENEWAL_MS = 1000;
// Short enough to lapse soon when rct is done or killed.
const PAUSE_MS = 3000;

/**
 * A primary that does not hear that its replica has won takes writes again, and drops them all when
 * it does hear. So its writes stay paused while `wait` runs and both claim the slots. `wait` is given
 * its way to look at the cluster. A timer renews the pause, because a frozen node can delay a look.
 */
export async function holdingUnawarePrimaries<T>(
  session: Session,
  heirIds: readonly string[],
  wait: (look: () => Promise<Topology>) => Promise<T>,
): Promise<T> {
  const timers = new Map<string, NodeJS.Timeout>();
  async function look(): Promise<Topology> {
    const topology = await session.cluster.observe();
    const nodes = reachableNodes(topology);
    const heirs = nodes.filter(({ id }) => heirIds.includes(id));
    for (const old of nodes) {
      const heir = heirs.find((node) => hasReplaced(node, old));
      if (heir) {
        timers.set(old.id, timers.get(old.id) ?? holdWrites(old, heir, session));
      } else {
        clearInterval(timers.get(old.id));
        timers.delete(old.id);
      }
    }
    return topology;
  }
  try {
    return await wait(look);
  } finally {
    timers.forEach((timer) => clearInterval(timer));
  }
}

function hasReplaced(heir: ReachableNode, old: ReachableNode): boolean {
  return (
    isHeirOf(old, heir) && old.configEpoch < heir.configEpoch && old.slots.overlaps(heir.slots)
  );
}

function holdWrites(
  old: ReachableNode,
  heir: ReachableNode,
  { cluster, emit }: Session,
): NodeJS.Timeout {
  let hasWarned = false;
  function warn(meanwhile: string): void {
    if (hasWarned) return;
    hasWarned = true;
    emit({
      type: 'warning',
      message: `${nameOf(old)} has not heard that ${nameOf(heir)} has replaced it, and any write that it takes until then will be lost. ${meanwhile} Check the network between the two.`,
    });
  }
  async function renew(): Promise<void> {
    const connection = cluster.connection(old.id);
    if ((await readInfo(connection, 'replication')).fields.get('role') !== 'master') return;
    await connection.call('CLIENT', 'PAUSE', PAUSE_MS, 'WRITE');
    warn('rct holds its writes for as long as rct waits.');
  }
  return setInterval(() => {
    renew().catch((error: unknown) => {
      if (!(error instanceof ReplyError) || isTransient(error)) return;
      warn('rct cannot hold its writes, because it refuses CLIENT PAUSE.');
    });
  }, RENEWAL_MS);
}
