import { sumOf } from '../../collections/totals.js';
import { countKeysBySlot } from '../../connection/key-counts.js';
import { PROBES, requirePermissions } from '../../connection/permissions.js';
import { Pending } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import { count } from '../../errors/wording.js';
import { requireKeyByKey } from '../../migration/key-by-key/checks.js';
import { RateLimit } from '../../migration/rate-limit.js';
import { RescueFile } from '../../migration/rescue-file.js';
import { requireRoom } from '../../migration/room.js';
import { findStrays, sendHome } from '../../migration/strays.js';
import type { ReturnKeys } from '../../planning/repair/repair.js';
import { keyMemory } from '../../topology/memory.js';
import type { SlotSet } from '../../topology/slots.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { repeatUntilDone } from './repeat.js';
import { reachableNow, requireReachable, type PreflightContext, type StepContext } from './step.js';

const WINDOW_SLOTS = 256;

export async function preflightReturn(
  { node: id, slots }: ReturnKeys,
  { cluster, topology }: PreflightContext,
): Promise<void> {
  const source = requireReachable(topology, id);
  await requirePermissions(cluster.connection(id), [PROBES.setSlot]);
  const counts = await countKeysBySlot(cluster, source.id, source.report.info, slots);
  const keyBytes = keyMemory(source.report.info) / Math.max(1, source.report.info.keys);
  for (const target of rightfulOwners(topology, source, slots)) {
    await requireKeyByKey(cluster, { topology, source, target });
    const keys = sumOf(target.slots, (slot) => counts.get(slot) ?? 0);
    requireRoom(topology, new Map([[target.id, keys * keyBytes]]));
  }
}

export async function returnKeys(
  { node: id, slots }: ReturnKeys,
  context: StepContext,
): Promise<void> {
  const { cluster, outcome, moving, signal } = context;
  const options = {
    ...moving,
    signal,
    rate: new RateLimit(moving.rate),
    rescue: new RescueFile(outcome.rescueFiles),
  };
  let sent = 0;
  await repeatUntilDone('the keys to reach their owners', context, async (topology) => {
    const source = reachableNow(topology, id);
    if (source.role !== 'primary') {
      const message = `${nameOf(source)} became a replica before its stray keys could leave.`;
      throw failure('stale-plan', message, 'Run fix again for a new plan.');
    }
    const down = [source, ...rightfulOwners(topology, source, slots)].find(
      (n) => !n.report.clusterOk,
    );
    if (down) return new Pending(`${nameOf(down)} reports that the cluster is down`);
    const held = await findStrays(cluster, source, slots.minus(source.slots));
    if (held instanceof Pending) return held;
    if (held.isEmpty) return true;
    let done = 0;
    for (const target of rightfulOwners(topology, source, held)) {
      for (const window of held.intersect(target.slots).chunks(WINDOW_SLOTS)) {
        await context.lock.confirm();

        sent += await sendHome(cluster, { topology, source, target }, window, options);
        done += window.size;
        context.emit({ type: 'progress', done, total: held.size, unit: 'slot', keys: sent });
      }
    }
    return new Pending(`${nameOf(source)} holds keys in ${held.brief()}`, { progress: { sent } });
  });
  if (sent > 0) context.emit({ type: 'note', message: `Sent ${count(sent, 'key')} home.` });
}

function rightfulOwners(
  topology: Topology,
  holder: ReachableNode,
  slots: SlotSet,
): ReachableNode[] {
  return reachableNodes(topology).filter(
    (node) => node.id !== holder.id && node.slots.overlaps(slots),
  );
}
