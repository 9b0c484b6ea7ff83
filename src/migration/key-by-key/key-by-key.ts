import { Pending, throwIfStopped, waitFor } from '../../connection/wait.js';
import { SlotSet } from '../../topology/slots.js';
import { nameOf } from '../../topology/topology.js';
import type { EngineContext } from '../engine-context.js';
import type { Ends } from '../ends.js';
import { KeyCarrier } from '../key-carrier.js';
import { SlotSizes } from '../slot-sizes.js';
import { Drainer } from './drainer.js';
import { confirmHandover } from './handover-guard.js';
import { requireMovableKeys } from './key-limit.js';
import { SlotMarker } from './slot-marks.js';

// A window is open for about a quarter of a second. Clients pay a redirect there, and Ctrl-C waits.
const WINDOW = { slots: 256, keys: 30_000, bytes: 32 * 1024 * 1024 };

/**
 * Moves slots with MIGRATE, a window of them at a time. Why each step is safe, and what it leaves
 * if rct is killed right after it:
 *
 * 1. IMPORTING on the target, before any client can be sent there. Nothing else has changed.
 * 2. MIGRATING on the source. New keys now go to the target, so the source's share only shrinks.
 * 3. MIGRATE. Each key is on one side, and clients find it by ASK. Keys go half a burst at a
 *    time, and a half begins only when the replicas have all but the half before it. So a failover
 *    can take at most one burst. The replicas have every key before the next step.
 * 4. Count, and check both ends. Once the target claims a slot, the source deletes what it still
 *    holds there, and a claim that the source can outbid makes the target delete all of it.
 * 5. The target claims the slots and tells every node. The source is left with a harmless mark.
 *    The keys that have arrived are counted against those that left.
 * 6. The source gives them up. In the other order, a crash would leave them with no owner.
 *
 * From any of these points, running the steps again from the first finishes the move.
 */
export async function moveKeyByKey(
  ends: Ends,
  slots: SlotSet,
  context: EngineContext,
): Promise<void> {
  const { source, target } = ends;
  const { cluster, rescue, options, ledger, watch, lastBurst } = context;
  const slotSizes = SlotSizes.of(cluster);
  const carrier = new KeyCarrier(cluster, source, target, {
    rescue,
    timeoutMs: options.migrateTimeoutMs,
    onReplace: (copies) => lastBurst.noteReplaced(copies),
  });
  const drainer = new Drainer(ends, context, carrier);
  const atSource = new SlotMarker(cluster, ends.topology, source);
  const atTarget = new SlotMarker(cluster, ends.topology, target);
  const mostKeys = Math.min(WINDOW.keys, context.rate.keysPerSecond / 2);
  // An open window is finished even after a signal to stop.
  const patience = { timeoutMs: context.timeoutMs, onWaiting: context.onWaiting };

  try {
    if (!lastBurst.slots.isEmpty) {
      const open = lastBurst.slots.intersect(slots);
      await atTarget.mark(open, 'IMPORTING', source.id);
      await atSource.mark(open, 'MIGRATING', target.id);
      await lastBurst.restore(ends, rescue);
      lastBurst.confirm(await watch.confirm());
    }
    for (let rest = slots; !rest.isEmpty;) {
      throwIfStopped(context.signal);
      // Some clients cannot follow an ASK to a primary that is not in the slot map yet.
      const isFirstSlot = target.slots.isEmpty && rest === slots;
      const next = rest.lowest(isFirstSlot ? 1 : WINDOW.slots);
      await slotSizes.measure(source, next, 'every-key', context);
      const window = slotSizes.lowestWithin(next, { keys: mostKeys, bytes: WINDOW.bytes });
      const part = { from: source.id, to: target.id, slots: window };
      requireMovableKeys(
        ends,
        [...window].flatMap((slot) => slotSizes.sizeOf(slot).largest ?? []),
      );
      await Promise.all([watch.look(), ledger.beforeMove(part), context.confirmLock()]);
      watch.requireRoom(slotSizes.totalOf(window).bytes);

      await atTarget.mark(window, 'IMPORTING', source.id);
      await atSource.mark(window, 'MIGRATING', target.id);
      let keysSent = await drainer.drain(window);
      await Promise.all([
        keysSent === 0 && watch.confirmLinks(),
        watch.confirmClaim(slots.minus(rest)),
      ]);
      await waitFor('a safe handover', patience, async () => {
        await context.confirmLock();
        const verdict = await confirmHandover(cluster, ends, window, carrier);
        if (!(verdict instanceof SlotSet)) return verdict;
        if (verdict.isEmpty) return true;
        keysSent += await drainer.drain(verdict);
        const reason = `${nameOf(source)} still holds keys in ${verdict.brief()}`;
        return new Pending(reason, { progress: { keysSent } });
      });
      await atTarget.claim(window, carrier.idleWrite(window));
      context.tally.add({ slots: window.size });
      await ledger.afterMove(part);
      await atSource.mark(window, 'NODE', target.id);
      rest = rest.minus(window);
    }
    await watch.look();
  } finally {
    atSource.close();
    atTarget.close();
  }
}
