import { Pending } from '../connection/wait.js';
import { run } from '../errors/remedy.js';
import { isSyncing, syncProgress } from '../topology/replication.js';
import { replicatesMarks } from '../topology/server-traits.js';
import type { SlotSet } from '../topology/slots.js';
import {
  entryAddress,
  nameOf,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { runningJob } from './atomic/atomic.js';
import type { MoveContext } from './context.js';
import { isAgreedDead, mayBeReplaced } from './elections.js';
import { rivalClaim, type Ends } from './ends.js';

/** What a move must wait for before any key leaves, as far as one snapshot shows. */
export function obstacleTo(ends: Ends, slots: SlotSet, context: MoveContext): Pending | undefined {
  const { topology, source, target } = ends;
  const lacking = slots.minus(source.slots);
  if (!lacking.isEmpty) return new Pending(`${nameOf(source)} does not own ${lacking.brief()}`);
  const down = [source, target].find(({ report }) => !report.clusterOk);
  if (down) return new Pending(`${nameOf(down)} reports that the cluster is down`);
  // A job does not wait for rct. It is better watched, and cancelled, than left alone.
  if (runningJob(ends)) return rivalClaim(topology, source, slots);
  const doubted = [source, target].find((node) => mayBeReplaced(topology, node));
  if (doubted) return new Pending(`the cluster may be replacing ${nameOf(doubted)}`);
  return (
    rivalClaim(topology, source, slots) ??
    syncingReplica(topology, source, context) ??
    syncingReplica(topology, target, context)
  );
}

// Such a replica would stall every SETSLOT, or miss some and keep their marks.
function syncingReplica(
  topology: Topology,
  primary: ReachableNode,
  { options }: MoveContext,
): Pending | undefined {
  if (!replicatesMarks(primary)) return undefined;
  const syncing = replicasOf(topology, primary).filter((node) => {
    const mayBegin = node.report?.info.linkUp === false && !options.allowUnreplicated;
    return !isAgreedDead(topology, node) && (mayBegin || isSyncing(node, topology));
  });
  if (!syncing[0]) return undefined;
  const progress = syncProgress(syncing, topology);
  const remedy = [
    run('See why', 'check', entryAddress(topology)),
    'To go on without that replica, add --allow-unreplicated.',
  ];
  return new Pending(`the replica ${nameOf(syncing[0])} has not finished syncing`, {
    progress,
    remedy,
  });
}
