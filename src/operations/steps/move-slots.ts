import type { Tally } from '../../migration/context.js';
import { RateLimit } from '../../migration/rate-limit.js';
import { RescueFile } from '../../migration/rescue-file.js';
import { runMoves } from '../../migration/run-moves.js';
import type { MoveSlotsStep } from '../../planning/plan.js';
import { slotTotal } from '../../topology/slots.js';
import { preflightMoves } from './move-preflight.js';
import type { StepContext, StepRunner } from './step.js';

export const moveSlots: StepRunner<MoveSlotsStep> = {
  async preflight(step, context) {
    return { ...step, moves: await preflightMoves(step.moves, context) };
  },

  async execute({ moves }, context) {
    const { topology, moving, outcome, lock, emit } = context;
    const warned = new Set<string>();
    await runMoves(moves, topology, {
      ...context,
      options: moving,
      rate: new RateLimit(moving.rate),
      rescue: new RescueFile(outcome.rescueFiles),
      witness: context.moveWitness,
      tally: tallyFor(slotTotal(moves), context),
      confirmLock: () => lock.confirm(),
      warn(message) {
        if (!warned.has(message)) emit({ type: 'warning', message });
        warned.add(message);
      },
    });
  },
};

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
