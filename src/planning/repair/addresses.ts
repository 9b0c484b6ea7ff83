import type { Evidence } from '../../diagnosis/evidence.js';
import { count, formatBytes } from '../../text/wording.js';
import { formatAddress } from '../../topology/address.js';
import { leadOfSnapshot } from '../../topology/replication.js';
import { nameOf, reachableNodes, type ReachableNode } from '../../topology/topology.js';
import { wrongSourceOf } from '../../topology/wrong-addresses.js';
import { strangersOf } from './links.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

// What a primary sends its replicas every ten seconds, even with no writes.
const PING_BYTES = 14;

/** Where some nodes have moved, those that are missing have probably moved too. */
export function haveMoved({ topology, notAtOwnAddress }: Evidence): boolean {
  const [first, second] = reachableNodes(topology);
  // With no peer to speak of it, a node's own line is the only sign.
  if (first && !second) return notAtOwnAddress?.has(first.id) ?? false;
  return strangersOf(topology).some(({ hasMoved }) => hasMoved);
}

/**
 * Has each node met that some member, or the node itself, has at a wrong address or does not hear.
 * Gives false if that may not be done.
 */
export function meetAgain(plan: RepairPlanBuilder): boolean {
  const { topology, evidence } = plan;
  const members = reachableNodes(topology);
  const unheard = new Set([
    ...strangersOf(topology).map(({ node }) => node.id),
    ...(evidence.notAtOwnAddress ?? []),
    ...members.flatMap((node) => wrongSourceOf(topology, node)?.subject.id ?? []),
  ]);
  const nodes = members.filter(({ id }) => unheard.has(id));
  for (const primary of nodes) {
    const replicas = members.filter(({ primaryId }) => primaryId === primary.id);
    if (!replicas.every((replica) => mayFollow(plan, replica, primary))) return false;
    // A replica that started with no address for its primary replicates from nowhere.
    plan.awaitSettling(
      replicas.filter((node) => !node.report.info.replicatesFrom || wrongSourceOf(topology, node)),
    );
  }
  if (nodes.length > 0) {
    const addresses = nodes.map(({ id, address }) => ({
      node: id,
      address: formatAddress(address),
    }));
    plan.repair({ kind: 'meet', nodes: addresses });
  }
  return true;
}

/** A replica that finds its primary again becomes a copy of it, even of one that has lost keys. */
function mayFollow(
  plan: RepairPlanBuilder,
  replica: ReachableNode,
  primary: ReachableNode,
): boolean {
  const [own, theirs] = [replica.report.info, primary.report.info];
  if (own.linkUp || own.keys === 0 || primary.slots.isEmpty) return true;
  const behind = -(leadOfSnapshot(theirs, own) ?? 0);
  if (theirs.keys > 0 && behind <= 0) return true;
  if (own.keys === theirs.keys && behind % PING_BYTES === 0) {
    plan.warn(
      `${nameOf(primary)} has come back from a snapshot that is ${formatBytes(behind)} behind its replica ${nameOf(replica)}. That looks like pings alone, but any write among them is lost when the two meet.`,
    );
    return true;
  }
  const loss =
    own.keys > theirs.keys
      ? count(own.keys - theirs.keys, 'key')
      : `up to ${formatBytes(behind)} of writes`;
  plan.warn(`To keep the keys of ${nameOf(replica)}, first run CLUSTER FAILOVER TAKEOVER on it.`);
  return plan.risk(
    `${nameOf(primary)} has come back ${theirs.keys === 0 ? 'empty' : 'with older data'}, and its replica ${nameOf(replica)} drops ${loss} when the two meet.`,
  );
}
