import { count, listOf, quoteBytes } from '../../text/wording.js';
import { nameSlots, SlotSet } from '../../topology/slots.js';
import { NO_ACTIVITY, oneKeyEach, unexplained, type Activity } from './activity.js';
import type { NamedKey } from './named-keys.js';

/** Keys that are gone for no good reason, or that could not be looked for. */
export interface Shortfall {
  readonly code: 'keys-lost' | 'not-verified';
  readonly message: string;
  readonly slots: SlotSet;
}

/** What a ledger makes of the keys that it finds missing. */
export class Verdicts {
  readonly shortfalls: Shortfall[] = [];
  /** Missing keys that only a call which removed many, or a node's lost counters, can explain. */
  readonly doubtful = { keys: 0, slots: SlotSet.none };

  /** Records a problem if more keys are missing than the activity explains, and says how many. */
  judge(
    missingBySlot: ReadonlyMap<number, number>,
    activity: Activity,
    fate: string,
    examples: readonly NamedKey[] = [],
  ): number {
    const isUnknown = activity.slotRemovals === Infinity;
    const atWorst = unexplained(
      missingBySlot.values(),
      isUnknown ? NO_ACTIVITY : oneKeyEach(activity),
    );
    const lost =
      activity.flushes > 0 && !isUnknown ? atWorst : unexplained(missingBySlot.values(), activity);
    const slots = SlotSet.of(missingBySlot.keys());
    if (lost === 0) {
      this.doubtful.keys += atWorst;
      if (atWorst > 0) this.doubtful.slots = this.doubtful.slots.plus(slots);
      return 0;
    }
    const names = listOf(examples.slice(0, 3).map(({ key }) => quoteBytes(key, 40)));
    const message = [
      `At least ${count(lost, 'key')} of ${nameSlots(slots)} ${fate}, which no delete or expiry explains.`,
      ...(names ? [`The missing keys include ${names}.`] : []),
      ...(activity.evicted > 0
        ? [`Meanwhile eviction took ${count(activity.evicted, 'key')}.`]
        : []),
    ];
    this.shortfalls.push({ code: 'keys-lost', message: message.join(' '), slots });
    return lost;
  }
}
