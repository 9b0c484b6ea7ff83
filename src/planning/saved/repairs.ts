import { SlotSet } from '../../topology/slots.js';
import { describeStep, namerOf } from '../describe.js';
import type { Plan } from '../plan.js';
import type { SavedPlan } from './saved-plan.js';

/** A repair rests on where the keys are, which no file can vouch for, so it is planned afresh. */
export function isRepairPlan({ operation, steps }: SavedPlan): boolean {
  return operation === 'fix' || steps.some(({ kind }) => kind === 'repair');
}

/** The title of the first step of a fresh plan that is not all or part of a saved step. */
export function firstUnsaved(fresh: Plan, saved: SavedPlan): string | undefined {
  const step = fresh.steps.find((one) => !isWithin([one], saved.steps));
  return step && describeStep(step, namerOf(fresh)).title;
}

function isWithin(part: unknown, whole: unknown): boolean {
  if (part instanceof SlotSet) return whole instanceof SlotSet && part.minus(whole).isEmpty;
  if (Array.isArray(part)) {
    return Array.isArray(whole) && part.every((one) => whole.some((other) => isWithin(one, other)));
  }
  if (typeof part !== 'object' || !part || typeof whole !== 'object' || !whole)
    return part === whole;
  const fields = new Map(Object.entries(whole));
  return Object.entries(part).every(([key, value]) => isWithin(value, fields.get(key)));
}
