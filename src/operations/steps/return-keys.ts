import { sumOf } from '../../collections/totals.js';
import { countKeysBySlot } from '../../cluster/key-counts.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import { Pending } from '../../connection/wait.js';
import { failure } from '../../errors/rct-error.js';
import type { Remark } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import { requireKeyByKey } from '../../migration/key-by-key/checks.js';
import { findStrandedKeys } from '../../migration/find-stranded.js';
import { RateLimit } from '../../migration/rate-limit.js';
import { RescueFile } from '../../migration/rescue-file.js';
import { requireLiftsSetBack, setBackLifts } from '../../migration/sick-source.js';
import { findStrandedSlots, returnStrandedKeys } from '../../migration/return-stranded.js';
import type { ReturnKeys } from '../../planning/repair/repair.js';
import { requireFit, unfitToReceive } from '../../topology/fitness/index.js';
import { keyMemory } from '../../topology/memory.js';
import { SlotSet } from '../../topology/slots.js';
import {
  nameOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { requireFitToSend } from './move-preflight.js';
import { repeatUntilDone } from './repeat.js';
import { reachableNow, requireReachable, type PreflightContext, type StepContext } from './step.js';

const WINDOW_SLOTS = 256;

export async function preflightReturn(
  { node: id, slots }: ReturnKeys,
  { cluster, topology, warn }: PreflightContext,
): Promise<void> {
  const source = requireReachable(topology, id);
  await requirePermissions(cluster.connection(id), [PROBES.setSlot]);
  const counts = await countKeysBySlot(cluster, source.id, source.report.info, slots);
  // A move that no key has made can be called off whatever is wrong with its ends.
  if (counts.size === 0 && !(await findStrandedKeys(cluster, source, slots))) return;
  const keyBytes = keyMemory(source.report.info) / Math.max(1, source.report.info.keys);
  for (const target of rightfulOwners(topology, source, slots)) {
    const keys = sumOf(target.slots, (slot) => counts.get(slot) ?? 0);
    if (keys === 0 && counts.size > 0) continue;
    await requireKeyByKey(cluster, { topology, source, target });
    // Keys can go back to a node that lacks the holder's modules, but not in a format that is newer.
    const unreadable = unfitToReceive(topology, { source, target, bytes: keys }).filter(
      ({ kind }) => kind === 'unreadable-format',
    );
    requireFit(
      unreadable,
      `Keys cannot go back from ${nameOf(source)} to ${nameOf(target)}.`,
      `If they are part of a move, you can finish it instead. Mend what the check command finds on ${nameOf(source)}, and run fix without --call-off.`,
    );
    requireFit(unfitToReceive(topology, { target, bytes: keys * keyBytes }));
  }
  await requireFitToSend(source, { cluster, topology, warn });
}

export async function returnKeys(
  { node: id, slots }: ReturnKeys,
  context: StepContext,
): Promise<void> {
  const { cluster, outcome, moving, signal } = context;
  const sending = {
    cluster,
    options: moving,
    signal,
    leftBehind: new Set<string>(),
    warn: (message: Remark) => context.emit({ type: 'warning', message }),
    rate: new RateLimit(moving.rate),
    rescue: new RescueFile(outcome.rescueFiles),
  };
  let sent = 0;
  await repeatUntilDone('the keys to reach their owners', context, async (topology) => {
    await setBackLifts(cluster);
    const source = reachableNow(topology, id);
    if (source.role !== 'primary') {
      const message = `${nameOf(source)} became a replica before its stranded keys could leave.`;
      throw failure('stale-plan', message, 'Run fix again for a new plan.');
    }
    const down = [source, ...rightfulOwners(topology, source, slots)].find(
      (n) => !n.report.clusterOk,
    );
    if (down) return new Pending(`${nameOf(down)} reports that the cluster is down`);
    const found = await findStrandedSlots(cluster, source, slots.minus(source.slots));
    if (found instanceof Pending) return found;
    // While an owner redirects clients to this node, they can add keys here.
    const redirected = rightfulOwners(topology, source, slots).flatMap(({ migrating }) =>
      [...migrating.keys()].filter((slot) => source.importing.has(slot)),
    );
    const held = found.plus(slots.intersect(SlotSet.of(redirected)));
    if (held.isEmpty) return true;
    let done = 0;
    for (const target of rightfulOwners(topology, source, held)) {
      for (const window of held.intersect(target.slots).chunks(WINDOW_SLOTS)) {
        await context.lock.confirm();

        sent += await returnStrandedKeys({ topology, source, target }, window, sending);
        done += window.size;
        context.emit({ type: 'progress', done, total: held.size, unit: 'slot', keys: sent });
      }
    }
    return new Pending(`${nameOf(source)} holds keys in ${held.brief()}`, { progress: { sent } });
  }).finally(() => requireLiftsSetBack(cluster));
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
