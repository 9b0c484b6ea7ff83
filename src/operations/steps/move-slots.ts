import { RctError } from '../../errors/rct-error.js';
import type { Tally } from '../../migration/context.js';
import { keysMissing, Ledger } from '../../migration/ledger/ledger.js';
import { RateLimit } from '../../migration/rate-limit.js';
import { RescueFile } from '../../migration/rescue-file.js';
import { runMoves } from '../../migration/run-moves.js';
import type { MoveSlotsStep } from '../../planning/plan.js';
import { count } from '../../text/wording.js';
import type { Move } from '../../topology/move.js';
import { nameSlots, SlotSet, slotTotal } from '../../topology/slots.js';
import { preflightMoves } from './move-preflight.js';
import type { StepContext, StepRunner } from './step.js';

// Clients that add keys can hide a loss from a count, so a few keys are also followed by name.
const MOST_NAMES = 32;
const SHOWN_LOSSES = 2;
const STOPPED = 'The move was stopped, so that no more keys are put at risk.';

export const moveSlots: StepRunner<MoveSlotsStep> = {
  async preflight(step, context) {
    return { ...step, moves: await preflightMoves(step.moves, context) };
  },

  async execute({ moves }, context) {
    if (context.ledger) return runCounted(moves, context.ledger, context);
    const { cluster, topology, emit } = context;
    const ledger = new Ledger(cluster, { mostNames: MOST_NAMES, excusesSourceEvictions: true });
    const ends = new Set(moves.flatMap(({ from, to }) => [from, to]));
    await ledger.open(topology.nodes.filter(({ id, primaryId }) => ends.has(primaryId ?? id)));

    const leaking = new AbortController();
    ledger.onLeak = () => leaking.abort();
    const signal = AbortSignal.any([context.signal, leaking.signal]);
    try {
      await runCounted(moves, ledger, { ...context, signal }, async () => {
        await ledger.close(await cluster.observe());
      });
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
      requireNoLoss(
        ledger,
        leaking.signal.aborted && error.kind === 'interrupted' ? STOPPED : error.message,
      );
      throw error;
    }
    requireNoLoss(ledger, 'Every slot has moved.');
    for (const { message } of ledger.verdicts.shortfalls) emit({ type: 'warning', message });
    const { keys, slots } = ledger.verdicts.doubtful;
    if (keys === 0) return;
    const message = `The new owner of ${nameSlots(slots)} has ${count(keys, 'key')} fewer than left the old one. Clients may have deleted them, several at a time, or a node's counters may have been reset. rct cannot tell that from a loss.`;
    emit({ type: 'warning', message });
  },
};

/** Runs the moves. The keys in the outcome are those that arrived, not those that were sent. */
async function runCounted(
  moves: readonly Move[],
  ledger: Ledger,
  context: StepContext,
  closeLedger?: () => Promise<void>,
): Promise<void> {
  const { topology, moving, outcome, lock, emit } = context;
  const warned = new Set<string>();
  const arrivedElsewhere = outcome.movedKeys - ledger.account.arrived;
  const countArrivals = (): void =>
    void (outcome.movedKeys = arrivedElsewhere + ledger.account.arrived);
  try {
    await runMoves(moves, topology, {
      ...context,
      options: moving,
      rate: new RateLimit(moving.rate),
      rescue: new RescueFile(outcome.rescueFiles),
      ledger,
      leftBehind: new Set(),
      tally: tallyFor(slotTotal(moves), context),
      confirmLock: () => lock.confirm(),
      warn(message) {
        if (!warned.has(JSON.stringify(message))) emit({ type: 'warning', message });
        warned.add(JSON.stringify(message));
      },
    });
    await closeLedger?.();
    countArrivals();
  } finally {
    // Keys in slots that stay open have arrived too, but are not in the ledger yet.
    if (ledger.account.lost > 0) countArrivals();
  }
}

function requireNoLoss({ verdicts }: Ledger, ending: string): void {
  const losses = verdicts.shortfalls.filter(({ code }) => code === 'keys-lost');
  if (losses.length === 0) return;
  const shown = losses.slice(0, SHOWN_LOSSES).map(({ message }) => message);
  const lost = SlotSet.union(losses.map(({ slots }) => slots));
  const more =
    losses.length > shown.length ? [`In all, keys are missing in ${nameSlots(lost)}.`] : [];
  throw keysMissing(['Keys were lost in this move.', ...shown, ...more, ending].join(' '));
}

function tallyFor(total: number, { outcome, emit }: StepContext): Tally {
  const counted = { slots: 0, keys: 0 };
  const previews = new Map<string, typeof counted>();
  const report = (): void => {
    let { slots: done, keys } = counted;
    for (const preview of previews.values())
      [done, keys] = [done + preview.slots, keys + preview.keys];
    emit({ type: 'progress', done, total, unit: 'slot', keys });
  };
  return {
    add({ slots = 0, keys = 0 }) {
      counted.slots += slots;
      counted.keys += keys;
      outcome.movedSlots += slots;
      outcome.movedKeys += keys;
      report();
    },
    preview(jobId, seemsMoved) {
      if (!seemsMoved) return void previews.delete(jobId);
      previews.set(jobId, seemsMoved);
      report();
    },
  };
}
